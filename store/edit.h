/* Changes to one zone of a configured ZoneGroup. */
#pragma once

#include "store/zoning.h"

/*
 * Appends to out the packed group with the request's zone put or deleted, or its members added or
 * removed; and to note, what was done. Adding a member that is there already changes nothing.
 */
bool edit_group(const struct buf *packed, const struct zoning_request *request, struct buf *out,
		struct buf *note, struct outcome *outcome);
