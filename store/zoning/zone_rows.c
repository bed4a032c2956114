#include "store/zoning/zone_rows.h"

void zone_row_make(struct zone_row *row, const struct zonedb *zonedb,
		   const struct stored_zone *zone)
{
	struct buf *definition = &row->rooms[0], *spans = &row->rooms[1], members = {0};
	size_t offset = 0;

	*row = (struct zone_row){stored_zone_packed(zone)};
	if (!zone->blocks.len)
		return;
	for (struct span span = spans_of(zone); span_next(&span); offset += span.members.left) {
		if (span.block && zonedb->state->old.aliases_copied) {
			buf_str(spans, span.alias);
			buf_u32(spans, (uint32_t)offset);
			buf_u32(spans, (uint32_t)span.members.left);
		} else if (span.block) {
			buf_append(spans, span.block->id, BLOCK_ID_SIZE);
		}
	}
	row->spans = reader_of_buf(spans);
	if (!zonedb->state->old.aliases_copied)
		return;

	struct zone whole = stored_zone_unfold(zone, &members);
	packed_write_zone(definition, &whole);
	row->definition = reader_of_buf(definition);
	buf_free(&members);
}

void zone_row_free(struct zone_row *row)
{
	for (size_t i = 0; i < ARRAY_LEN(row->rooms); i++)
		buf_free(&row->rooms[i]);
}

/* Appends the folded zone to out, and new references to its blocks. */
static bool fold(struct zonedb *zonedb, struct zone zone, struct reader spans, struct buf *out,
		 struct vec *blocks)
{
	const uint8_t *first = zone.members.at;
	struct buf members = {0};
	uint8_t wire[MEMBER_SIZE];

	while (reader_more(&spans)) {
		const char *alias = reader_str(&spans);
		size_t before = reader_u32(&spans) - (size_t)(zone.members.at - first),
		       len = reader_u32(&spans);
		const uint8_t *own = reader_take(&zone.members, before),
			      *span = reader_take(&zone.members, len);

		if (spans.failed || zone.members.failed || strlen(alias) > ZONE_NAME_MAX)
			break;
		buf_append(&members, own, before);
		member_encode(wire, &(struct member){alias, .type = MEMBER_ALIAS});
		packed_write_field(&members, wire, sizeof(wire));
		vec_push(blocks, block_obtain(&zonedb->blocks, reader_of(span, len)));
	}

	bool ok = reader_done(&spans) && !zone.members.failed;
	if (ok)
		buf_append(&members, zone.members.at, zone.members.left);
	zone.members = reader_of_buf(&members);
	zone.member_count = packed_count_members(zone.members);
	packed_write_zone(out, &zone);
	buf_free(&members);
	return ok;
}

static bool find_blocks(struct zonedb *zonedb, struct reader ids, size_t count, struct vec *blocks)
{
	if (ids.left != count * BLOCK_ID_SIZE)
		return false;
	while (ids.left) {
		struct block *block = block_find(&zonedb->blocks, reader_take(&ids, BLOCK_ID_SIZE));

		if (!block)
			return false;
		vec_push(blocks, block_ref(block));
	}
	return true;
}

struct stored_zone *zone_row_read(struct zonedb *zonedb, struct zoneset *set, struct zone_row row,
				  uint32_t ordinal, uint64_t place)
{
	struct reader rest = row.definition;
	struct vec blocks = {0};
	struct buf folded = {0};
	struct zone zone;

	if (!row.spans.left || !packed_next_zone(&rest, &zone))
		return zoneset_add(set, row.definition, ordinal, place);

	size_t aliases = packed_count_aliases(zone.members);
	bool ok = aliases ? find_blocks(zonedb, row.spans, aliases, &blocks)
			  : fold(zonedb, zone, row.spans, &folded, &blocks);
	struct stored_zone *added =
		ok ? zoneset_add_folded(set, aliases ? row.definition : reader_of_buf(&folded),
					&blocks, ordinal, place)
		   : NULL;
	zone_rows_release_blocks(&blocks);
	buf_free(&folded);
	return added;
}

void zone_rows_hold_blocks(struct zonedb *zonedb, sqlite3_stmt *rows, struct vec *held)
{
	while (db_next(rows))
		vec_push(held, block_obtain(&zonedb->blocks, db_blob(rows, 0)));
}

void zone_rows_release_blocks(struct vec *held)
{
	VEC_EACH (struct block *, block, held)
		block_unref(block);
	vec_free(held);
}
