/* Changes to one zone of a configured ZoneGroup, or to one alias. */
#pragma once

#include "store/zoning/zoning.h"

/*
 * Fills an empty delta so that the request's zone is put, deleted, renamed or cloned, or its
 * members are added or removed; and appends to note what was done.
 */
bool zone_edit(const struct zoneset *config, const struct zoning_request *request,
	       struct zoneset *delta, struct buf *note, struct outcome *outcome);

/* Puts or deletes the request's alias, or adds or removes members; and appends to note what was
 * done. Sets changed. May yield. */
bool alias_edit(struct zonedb *zonedb, const struct zoning_request *request, struct buf *note,
		bool *changed, struct outcome *outcome);
