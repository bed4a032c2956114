/* Why a host sees less than was expected. Each gives a new array of {code, detail}; may yield. */
#pragma once

#include "api/inquiry/sight.h"

/* For a subsystem that the host does not see. */
json_t *explain_reasons(const struct sight *sight, const char *subsystem);
/* What looks like a mistake: near misses of the names, and members that miss ports. subsystem may
 * be NULL. */
json_t *explain_hints(const struct sight *sight, const char *subsystem);
/* The same for a subsystem alone. */
json_t *explain_subsystem_hints(struct model *model, const char *subsystem);
/* Appends to text how a member that names this port, by NQN or by address, fails to match it. */
bool explain_mismatch(const struct member *member, const struct record *record, struct buf *text);
