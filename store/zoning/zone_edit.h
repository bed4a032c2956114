/* Changes to one zone of a configured ZoneGroup. */
#pragma once

#include "store/zoning/zoning.h"

/*
 * Fills an empty delta so that the request's zone is put or deleted, or its members are added or
 * removed; and appends to note what was done. Adding a member that is there already changes
 * nothing.
 */
bool zone_edit(const struct zoneset *config, const struct zoning_request *request,
	       struct zoneset *delta, struct buf *note, struct outcome *outcome);
/* Whether each of the wanted member fields is among the others. */
bool zone_edit_has_all(struct reader members, struct reader wanted);
