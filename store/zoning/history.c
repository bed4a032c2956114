#include "store/zoning/history.h"

#include "common/fiber.h"
#include "store/zoning/zone_rows.h"

/* Beyond this the oldest generations go, whatever their group, so that snapshots stay small. */
#define HISTORY_BYTES_MAX (256 * MIB)
#define GENERATION_OVERHEAD 512
#define ZONE_OVERHEAD 64
#define ROWS_PER_DELETE 256

#define OF_GROUP " FROM history WHERE originator = ? AND name = ?"

static void drop(struct zonedb *zonedb, uint64_t id)
{
	zonedb->history_bytes -=
		DB_NUMBER(&zonedb->state->db, "SELECT size FROM history WHERE id = ?", DB_INT(id));
	DB_RUN(&zonedb->state->db, "DELETE FROM history WHERE id = ?", DB_INT(id));
	DB_RUN(&zonedb->state->db, "DELETE FROM substitutions WHERE history = ?", DB_INT(id));
	if (!zonedb->state->old.aliases_copied)
		DB_RUN(&zonedb->state->db, "DELETE FROM history_blocks WHERE history = ?",
		       DB_INT(id));
	do {
		fiber_yield();
		DB_RUN(&zonedb->state->db,
		       "DELETE FROM history_zones WHERE id IN"
		       " (SELECT id FROM history_zones WHERE history = ? LIMIT ?)",
		       DB_INT(id), DB_INT(ROWS_PER_DELETE));
	} while (sqlite3_changes(zonedb->state->db.handle) == ROWS_PER_DELETE);
}

/* 0 if the group has no generation that far back. */
static uint64_t id_at(struct zonedb *zonedb, const struct group *group, unsigned age)
{
	return DB_NUMBER(&zonedb->state->db,
			 "SELECT id" OF_GROUP " ORDER BY id DESC LIMIT 1 OFFSET ?",
			 DB_TEXT(group->originator), DB_TEXT(group->name), DB_INT(age));
}

/* Returns the bytes of those that it has added. */
static size_t save_blocks(struct zonedb *zonedb, uint64_t id, const struct stored_zone *zone,
			  uint64_t mark)
{
	size_t size = 0;

	VEC_EACH (struct block *, block, &zone->blocks) {
		if (zonedb->state->old.aliases_copied || !block_mark(block, mark))
			continue;
		DB_RUN(&zonedb->state->db, "REPLACE INTO history_blocks VALUES (?, ?, ?)",
		       DB_INT(id), DB_BLOB(block->id, BLOCK_ID_SIZE),
		       DB_BLOB(block->members.data, block->members.len));
		size += block->members.len + ZONE_OVERHEAD;
	}
	return size;
}

/* Keeps with the generation of that id what the delta is about to replace. */
static void save_way_back(struct zonedb *zonedb, uint64_t id, const struct zoneset *active,
			  const struct zoneset *delta)
{
	uint64_t mark = block_new_mark();
	struct buf marker = {0};
	size_t size = 0;

	VEC_EACH (const struct stored_zone *, next, zoneset_order(delta)) {
		const struct stored_zone *old = zoneset_match(active, next);

		marker.len = 0;
		stored_zone_pack_marker(next, &marker);
		struct zone_row row = {reader_of_buf(&marker)};
		if (old)
			zone_row_make(&row, zonedb, old);
		DB_RUN(&zonedb->state->db,
		       "INSERT INTO history_zones (history, name, ordinal, place, definition)"
		       " VALUES (?, ?, ?, ?, ?)",
		       DB_INT(id), DB_TEXT(stored_zone_name(next)), DB_INT(next->ordinal),
		       DB_INT(old ? old->place : PLACE_GONE),
		       DB_BLOB(row.definition.at, row.definition.left));
		if (row.spans.left)
			DB_RUN(&zonedb->state->db,
			       "UPDATE history_zones SET spans = ? WHERE id = last_insert_rowid()",
			       DB_BLOB(row.spans.at, row.spans.left));
		size += row.definition.left + row.spans.left + ZONE_OVERHEAD +
			(old ? save_blocks(zonedb, id, old, mark) : 0);
		zone_row_free(&row);
		fiber_yield();
	}
	buf_free(&marker);
	DB_RUN(&zonedb->state->db, "UPDATE history SET size = size + ? WHERE id = ?", DB_INT(size),
	       DB_INT(id));
	zonedb->history_bytes += size;
}

static void annotate_latest(struct state *state, struct actor actor, uint32_t rolled_back_to)
{
	if (!state->old.audit_plain)
		DB_RUN(&state->db,
		       "UPDATE history SET audit = ?, comment = ?, rolled_back_to = ? WHERE id = ?",
		       DB_INT(state->counters.last_audit + 1),
		       DB_TEXT(actor.comment ? actor.comment : ""), DB_INT(rolled_back_to),
		       DB_INT(state->counters.last_history));
}

void history_record(struct zonedb *zonedb, const struct group *group, struct versioned next,
		    const struct zoneset *delta, struct actor actor, uint32_t rolled_back_to)
{
	/* The history is only in the database, which a preview leaves alone. */
	if (zonedb->state->stage.preview)
		return;

	uint64_t latest = id_at(zonedb, group, 0);
	stage_keep(zonedb->state, &zonedb->history_bytes);
	if (latest)
		save_way_back(zonedb, latest, &group->zones[ZONE_DB_ACTIVE], delta);
	if (next.key) {
		size_t size = delta->header.len + GENERATION_OVERHEAD;

		DB_RUN(&zonedb->state->db,
		       "INSERT INTO history (id, originator, name, generation, time, actor, size, "
		       "header)"
		       " VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
		       DB_INT(++zonedb->state->counters.last_history), DB_TEXT(group->originator),
		       DB_TEXT(group->name), DB_INT(next.generation),
		       DB_INT(zonedb->state->wall_ms), DB_TEXT(actor.who), DB_INT(size),
		       DB_BLOB(delta->header.data, delta->header.len));
		annotate_latest(zonedb->state, actor, rolled_back_to);
		zonedb->history_bytes += size;
		drop(zonedb, id_at(zonedb, group, HISTORY_KEPT));
	}
	while (zonedb->history_bytes > HISTORY_BYTES_MAX)
		drop(zonedb, db_number(&zonedb->state->db, "SELECT min(id) FROM history", NULL));
}

void history_mark_substitution(struct zonedb *zonedb)
{
	if (!zonedb->state->stage.preview)
		DB_RUN(&zonedb->state->db, "INSERT INTO substitutions VALUES (?)",
		       DB_INT(zonedb->state->counters.last_history));
}

uint32_t history_latest(struct zonedb *zonedb, const char *originator, const char *name)
{
	return (uint32_t)DB_NUMBER(&zonedb->state->db,
				   "SELECT generation" OF_GROUP " ORDER BY id DESC",
				   DB_TEXT(originator), DB_TEXT(name));
}

struct activation history_last_activation(struct zonedb *zonedb, const struct group *group)
{
	struct activation last = {0};

	if (zonedb->state->old.audit_plain)
		return last;

	sqlite3_stmt *rows =
		DB_QUERY(&zonedb->state->db,
			 "SELECT generation, audit, rolled_back_to" OF_GROUP
			 " AND id NOT IN (SELECT history FROM substitutions) ORDER BY id",
			 DB_TEXT(group->originator), DB_TEXT(group->name));
	while (db_next(rows)) {
		if (db_int(rows, 2))
			last.rolled_back = true;
		else
			last = (struct activation){(uint32_t)db_int(rows, 0), db_int(rows, 1)};
	}
	return last;
}

uint32_t history_previous(struct zonedb *zonedb, const struct group *group)
{
	sqlite3_stmt *rows =
		DB_QUERY(&zonedb->state->db,
			 "SELECT generation, rolled_back_to" OF_GROUP " ORDER BY id DESC",
			 DB_TEXT(group->originator), DB_TEXT(group->name));
	/* The generation that first had today's zones. After a deactivation, none has. */
	uint64_t origin = group->copies[ZONE_DB_ACTIVE].generation, previous = 0;

	while (db_next(rows)) {
		if (!origin && !previous)
			previous = db_int(rows, 0);
		else if (db_int(rows, 0) == origin)
			origin = db_int(rows, 1);
	}
	return (uint32_t)previous;
}

/* Of several rows for a zone the oldest counts: it tells what the zone was at first. */
static void gather(struct zonedb *zonedb, uint64_t id, struct zoneset *delta)
{
	struct vec blocks = {0};

	zone_rows_hold_blocks(zonedb,
			      DB_QUERY(&zonedb->state->db,
				       "SELECT members FROM history_blocks WHERE history = ?",
				       DB_INT(id)),
			      &blocks);

	sqlite3_stmt *rows =
		DB_QUERY(&zonedb->state->db,
			 "SELECT * FROM history_zones WHERE history = ? ORDER BY id", DB_INT(id));
	for (; db_next(rows); fiber_yield()) {
		struct zone_row row = {db_blob(rows, 5), zonedb->state->old.aliases_plain
								 ? (struct reader){0}
								 : db_blob(rows, 6)};
		uint32_t ordinal = (uint32_t)db_int(rows, 3);

		if (!zoneset_find(delta, db_text(rows, 2), ordinal))
			zone_row_read(zonedb, delta, row, ordinal, db_int(rows, 4));
	}
	zone_rows_release_blocks(&blocks);
}

bool history_delta(struct zonedb *zonedb, const char *originator, const char *name,
		   uint32_t generation, struct zoneset *delta)
{
	sqlite3_stmt *rows = DB_QUERY(&zonedb->state->db,
				      "SELECT id, generation, header" OF_GROUP " ORDER BY id",
				      DB_TEXT(originator), DB_TEXT(name));

	while (db_next(rows)) {
		if (!delta->header.len && db_int(rows, 1) == generation)
			db_copy_blob(rows, 2, &delta->header);
		if (delta->header.len)
			gather(zonedb, db_int(rows, 0), delta);
	}
	return delta->header.len > 0;
}

json_t *history_list(struct zonedb *zonedb, const char *originator, const char *name)
{
	sqlite3_stmt *rows = DB_QUERY(&zonedb->state->db, "SELECT *" OF_GROUP " ORDER BY id DESC",
				      DB_TEXT(originator), DB_TEXT(name));
	json_t *items = json_array();

	while (db_next(rows)) {
		json_t *item = json_pack("{so so so}", "generation", json_of_u64(db_int(rows, 3)),
					 "time", json_of_time(db_int(rows, 4)), "actor",
					 json_of_text(db_text(rows, 5)));

		if (db_int(rows, 8))
			json_object_update_new(
				item,
				json_pack("{so so* so*}", "audit", json_of_u64(db_int(rows, 8)),
					  "comment",
					  db_text(rows, 9)[0] ? json_of_text(db_text(rows, 9))
							      : NULL,
					  "rolled_back_to",
					  db_int(rows, 10) ? json_of_u64(db_int(rows, 10)) : NULL));
		json_array_append_new(items, item);
	}
	return items;
}

void history_load(struct zonedb *zonedb)
{
	zonedb->history_bytes =
		db_number(&zonedb->state->db, "SELECT sum(size) FROM history", NULL);
}
