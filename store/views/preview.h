/*
 * What a change would do to hosts, before it is made. A change is new settings, staged zones, or
 * both; staging may be NULL. A host here is an NQN at one source address.
 */
#pragma once

#include "store/model.h"

/* Refuses, and lists some of the hosts, if a connected host would lose all paths to a subsystem. */
bool preview_guard(struct model *model, const struct settings *after, const struct staging *staging,
		   struct outcome *outcome);
/* A new object: the paths that each host gains and loses, and warnings. */
json_t *preview_report(struct model *model, const struct settings *after,
		       const struct staging *staging);
/* A new object with the fields by which a host dials an entry. */
json_t *preview_path(const struct entry *entry);
