/*
 * A zone as the tables of zones and of their history have it: a definition, and its spans.
 *
 * From level 3 on, the definition is folded, and the spans are the ids of its blocks. Before, it
 * has all members, and a span is an alias's name, and the u32 offset and length of its members.
 */
#pragma once

#include "store/zoning/zonedb.h"

struct zone_row {
	struct reader definition, spans;
	struct buf rooms[2];
};

/* In the form of the level in force. It borrows from the zone. */
void zone_row_make(struct zone_row *row, const struct zonedb *zonedb,
		   const struct stored_zone *zone);
void zone_row_free(struct zone_row *row);
/* Reads either form. Somebody must hold the blocks that it names. NULL if it is malformed. */
struct stored_zone *zone_row_read(struct zonedb *zonedb, struct zoneset *set, struct zone_row row,
				  uint32_t ordinal, uint64_t place);
/* Appends new references to the blocks whose members a query gives. */
void zone_rows_hold_blocks(struct zonedb *zonedb, sqlite3_stmt *rows, struct vec *held);
void zone_rows_release_blocks(struct vec *held);
