/*
 * From a configured zone to an active one, and back. The active zone keeps each alias in its place,
 * with the block that the alias had then. So it alone is enough to make the configured zone and its
 * aliases again, and an alias is held once however many zones use it.
 */
#pragma once

#include "store/zoning/zonedb.h"

/* Adds the zone to delta as it would be activated now. */
bool resolve_zone(const struct zonedb *zonedb, const struct stored_zone *config,
		  struct zoneset *delta, struct error *error);
/* Whether a group of that many packed bytes, once unfolded, can be activated. */
bool resolve_check_size(size_t bytes, struct error *error);

/* Whether the alias exists and has just that block now. */
bool resolve_is_current(const struct zonedb *zonedb, const struct span *span);
/* Appends a packed zone that resolves to the active one, with each alias that still can. */
void resolve_back(const struct zonedb *zonedb, const struct stored_zone *active, struct buf *out);
