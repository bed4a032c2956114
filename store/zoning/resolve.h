/*
 * From a configured zone to an active one, and back. An activation replaces each alias by its
 * members. The active zone also keeps its spans, which say where each alias
 * stood; so it alone is enough to make the configured zone and its aliases again.
 */
#pragma once

#include "store/zoning/zonedb.h"

/* Appends the packed zone to out, and its spans unless they are NULL. Gives up past limit bytes. */
bool resolve_zone(const struct zonedb *zonedb, const struct stored_zone *zone, size_t limit,
		  struct buf *out, struct buf *spans, struct error *error);
/* Whether a resolved group of that many packed bytes can be activated. */
bool resolve_check_size(size_t bytes, struct error *error);

/* The members that an alias gave to an active zone, which it borrows from. */
struct span {
	const char *alias;
	size_t start;
	struct reader members;
};

/* spans starts as a reader of the zone's. */
bool resolve_next_span(const struct stored_zone *active, struct reader *spans, struct span *span);
/* Whether the alias exists and has just those members now. */
bool resolve_span_is_current(const struct zonedb *zonedb, const struct span *span);
/* Appends a packed zone that resolves to the active one, with each alias that still can. */
void resolve_back(const struct zonedb *zonedb, const struct stored_zone *active, struct buf *out);
