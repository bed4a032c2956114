/* Changes to one alias. */
#pragma once

#include "store/zoning/zoning.h"

/* Puts or deletes the request's alias, or adds or removes members; and appends to note what was
 * done. Sets changed. May yield. */
bool alias_edit(struct zonedb *zonedb, const struct zoning_request *request, struct buf *note,
		bool *changed, struct outcome *outcome);
