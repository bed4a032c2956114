#include "store/zoning/zonedb.h"

#include <stdio.h>

#include "common/assert.h"
#include "common/fiber.h"
#include "common/text.h"
#include "store/zoning/aliases.h"
#include "store/zoning/locks.h"
#include "store/zoning/pending.h"
#include "store/zoning/room.h"
#include "store/zoning/zone_rows.h"

void versioned_etag(const struct versioned *copy, char out[ETAG_SIZE])
{
	snprintf(out, ETAG_SIZE, "\"%u-%u\"", copy->key, copy->generation);
}

uint32_t zonedb_new_key(struct zonedb *zonedb)
{
	return (uint32_t)++zonedb->state->counters.last_key;
}

struct versioned versioned_next(struct zonedb *zonedb, struct versioned now)
{
	/* TP8010 8.NEW.3.2: the generation rolls over to 1. */
	return (struct versioned){now.key ? now.key : zonedb_new_key(zonedb),
				  now.generation == UINT32_MAX ? 1 : now.generation + 1};
}

struct name_key {
	char name[ZONEGROUP_NAME_MAX + 1], originator[NQN_SIZE];
};

static struct key name_key(struct name_key *room, const char *originator, const char *name)
{
	text_to_field((uint8_t *)room->name, sizeof(room->name), name, 0);
	text_copy(room->originator, sizeof(room->originator), originator);
	return (struct key){room, sizeof(room->name) + strlen(room->originator)};
}

struct group *zonedb_find(const struct zonedb *zonedb, const char *originator, const char *name)
{
	struct name_key room;

	ASSERT(!stage_is_paused(zonedb->state));
	return index_find(&zonedb->by_name, name_key(&room, originator, name));
}

struct group *zonedb_find_key(const struct zonedb *zonedb, uint32_t key)
{
	struct group *group = index_find(&zonedb->by_active_key, KEY_OF(key));

	ASSERT(!stage_is_paused(zonedb->state));
	return group ? group : index_find(&zonedb->by_reserved_key, KEY_OF(key));
}

static void link_group(void *owner, void *object)
{
	struct zonedb *zonedb = owner;
	struct group *group = object;
	struct name_key room;

	index_add(&zonedb->by_name, &group->by_name, group,
		  name_key(&room, group->originator, group->name));
	index_add(&zonedb->by_originator, &group->by_originator, group, key_str(group->originator));
}

static void unlink_group(struct zonedb *zonedb, struct group *group)
{
	index_remove(&zonedb->by_name, &group->by_name);
	index_remove(&zonedb->by_originator, &group->by_originator);
	index_remove(&zonedb->by_active_key, &group->by_active_key);
}

static void destroy(void *zonedb, void *object)
{
	struct group *group = object;

	locks_clear(zonedb, group);
	INDEX_EACH (link, &group->zones[ZONE_DB_CONFIG].by_name)
		aliases_forget_uses(zonedb, link->item);
	for (enum zone_db db = 0; db < ZONE_DBS; db++)
		zoneset_free(&group->zones[db]);
	unlink_group(zonedb, group);
	free(group);
}

struct group *zonedb_obtain(struct zonedb *zonedb, const char *originator, const char *name)
{
	struct group *group = zonedb_find(zonedb, originator, name);

	if (group)
		return group;
	group = mem_alloc(sizeof(*group));
	list_init(&group->pending);
	text_copy(group->originator, sizeof(group->originator), originator);
	text_copy(group->name, sizeof(group->name), name);
	link_group(zonedb, group);
	stage_add(zonedb->state, NULL, destroy, zonedb, group);
	return group;
}

void zonedb_release(struct zonedb *zonedb, struct group *group)
{
	if (group->copies[ZONE_DB_CONFIG].key || group->copies[ZONE_DB_ACTIVE].key ||
	    group->lock.fence)
		return;
	unlink_group(zonedb, group);
	stage_add(zonedb->state, destroy, link_group, zonedb, group);
}

int zonedb_order(const void *a, const void *b)
{
	const struct group *left = a, *right = b;
	int order = strcmp(left->originator, right->originator);

	return order ? order : strcmp(left->name, right->name);
}

void zonedb_sorted(const struct zonedb *zonedb, struct vec *out)
{
	ASSERT(!stage_is_paused(zonedb->state));
	INDEX_EACH (link, &zonedb->by_name)
		vec_push(out, link->item);
	vec_sort_unique(out, zonedb_order);
}

static void link_key(struct zonedb *zonedb, struct group *group)
{
	uint32_t key = group->copies[ZONE_DB_ACTIVE].key;

	index_remove(&zonedb->by_active_key, &group->by_active_key);
	if (key)
		index_add(&zonedb->by_active_key, &group->by_active_key, group, KEY_OF(key));
}

/* Those that no active zone had before, once each. */
static void save_blocks(struct zonedb *zonedb, const struct stored_zone *zone)
{
	VEC_EACH (struct block *, block, &zone->blocks)
		if (!block->zonedb_uses && !zonedb->state->old.aliases_copied &&
		    block_mark(block, zonedb->change_mark))
			STATE_WRITE(zonedb->state, "REPLACE INTO blocks VALUES (?, ?)",
				    DB_BLOB(block->id, BLOCK_ID_SIZE),
				    DB_BLOB(block->members.data, block->members.len));
}

static void delete_unused_blocks(struct zonedb *zonedb, const struct zoneset *replaced)
{
	uint64_t mark = block_new_mark();

	INDEX_EACH (link, &replaced->by_name)
		VEC_EACH (struct block *, block, &((struct stored_zone *)link->item)->blocks)
			if (!block->zonedb_uses && !zonedb->state->old.aliases_copied &&
			    block_mark(block, mark))
				STATE_WRITE(zonedb->state, "DELETE FROM blocks WHERE id = ?",
					    DB_BLOB(block->id, BLOCK_ID_SIZE));
}

static void save_zone(struct zonedb *zonedb, uint32_t key, const struct stored_zone *old,
		      struct stored_zone *zone)
{
	struct zone_row row;

	if (zone->place == PLACE_GONE) {
		STATE_WRITE(zonedb->state, "DELETE FROM zones WHERE id = ?",
			    DB_INT(old ? old->zonedb_row : 0));
		return;
	}
	zone->zonedb_row = old ? old->zonedb_row : ++zonedb->state->counters.last_zone_row;
	zone_row_make(&row, zonedb, zone);
	STATE_WRITE(zonedb->state,
		    "REPLACE INTO zones (id, group_key, name, ordinal, place, definition)"
		    " VALUES (?, ?, ?, ?, ?, ?)",
		    DB_INT(zone->zonedb_row), DB_INT(key), DB_TEXT(stored_zone_name(zone)),
		    DB_INT(zone->ordinal), DB_INT(zone->place),
		    DB_BLOB(row.definition.at, row.definition.left));
	if (row.spans.left)
		STATE_WRITE(zonedb->state, "UPDATE zones SET spans = ? WHERE id = ?",
			    DB_BLOB(row.spans.at, row.spans.left), DB_INT(zone->zonedb_row));
	zone_row_free(&row);
	save_blocks(zonedb, zone);
}

void zonedb_save_folded(struct zonedb *zonedb)
{
	zonedb->change_mark = block_new_mark();
	INDEX_EACH (link, &zonedb->blocks)
		((struct block *)link->item)->zonedb_uses = 0;
	INDEX_EACH (link, &zonedb->by_active_key) {
		const struct group *group = link->item;

		INDEX_EACH (zone, &group->zones[ZONE_DB_ACTIVE].by_name)
			if (((struct stored_zone *)zone->item)->blocks.len)
				save_zone(zonedb, group->copies[ZONE_DB_ACTIVE].key, zone->item,
					  zone->item);
	}
	room_count(zonedb);
}

static void save_copy(struct zonedb *zonedb, const struct group *group, enum zone_db db,
		      uint32_t old_key)
{
	const struct versioned *copy = &group->copies[db];
	const struct zoneset *set = &group->zones[db];

	if (!copy->key)
		STATE_WRITE(zonedb->state, "DELETE FROM zonegroups WHERE key = ?", DB_INT(old_key));
	else
		STATE_WRITE(zonedb->state, "REPLACE INTO zonegroups VALUES (?, ?, ?, ?, ?, ?, ?)",
			    DB_INT(copy->key), DB_INT(db), DB_TEXT(group->originator),
			    DB_TEXT(group->name), DB_INT(copy->generation), DB_INT(set->last_place),
			    DB_BLOB(set->header.data, set->header.len));
}

static void index_zone(struct zonedb *zonedb, struct group *group, enum zone_db db,
		       struct stored_zone *zone)
{
	enum zone_db other = db == ZONE_DB_CONFIG ? ZONE_DB_ACTIVE : ZONE_DB_CONFIG;

	stored_zone_share(zone, zoneset_match(&group->zones[other], zone));
	if (db == ZONE_DB_CONFIG)
		aliases_note_uses(zonedb, group, zone);
	pending_review(zonedb, group, zone);
}

/* Gives a copy the zones and the header of delta. Those that they replace move to replaced. */
static void merge(struct zonedb *zonedb, struct group *group, enum zone_db db,
		  struct zoneset *delta, struct zoneset *replaced)
{
	struct zoneset *set = &group->zones[db];

	zonedb->bytes -= room_of_set(zonedb, set, db);
	INDEX_EACH (link, &delta->by_name) {
		struct stored_zone *zone = link->item, *old = zoneset_match(set, zone);

		if (db == ZONE_DB_ACTIVE)
			room_use_blocks(zonedb, zone, 1);
		if (db == ZONE_DB_ACTIVE && old)
			room_use_blocks(zonedb, old, -1);
		if (old) {
			aliases_forget_uses(zonedb, old);
			list_remove(&old->pending);
			zoneset_move(replaced, set, old);
		}
		if (zone->place != PLACE_GONE)
			zoneset_move(set, delta, zone);
		index_zone(zonedb, group, db, zone);
		fiber_yield();
	}
	replaced->header = set->header;
	set->header = buf_move(&delta->header);
	if (!set->header.len)
		zoneset_free(set);
	zonedb->bytes += room_of_set(zonedb, set, db);
}

struct earlier_copy {
	struct group *group;
	enum zone_db db;
	struct versioned version;
	uint64_t last_place;
	struct zoneset replaced;
	struct vec added;
};

static void free_in_slices(struct zoneset *set)
{
	INDEX_EACH (link, &set->by_name) {
		zoneset_remove(set, link->item);
		fiber_yield();
	}
	zoneset_free(set);
}

static void forget_copy(void *unused, void *earlier)
{
	free_in_slices(&((struct earlier_copy *)earlier)->replaced);
	vec_free(&((struct earlier_copy *)earlier)->added);
	free(earlier);
}

static void restore_copy(void *zonedb, void *object)
{
	struct earlier_copy *earlier = object;
	struct group *group = earlier->group;
	struct zoneset dropped = {0};

	VEC_EACH (const struct stored_zone *, zone, &earlier->added) {
		zoneset_add_marker(&earlier->replaced, zone);
		fiber_yield();
	}
	merge(zonedb, group, earlier->db, &earlier->replaced, &dropped);
	group->zones[earlier->db].last_place = earlier->last_place;
	group->copies[earlier->db] = earlier->version;
	link_key(zonedb, group);
	free_in_slices(&dropped);
	forget_copy(NULL, earlier);
}

void zonedb_change(struct zonedb *zonedb, struct group *group, enum zone_db db,
		   struct versioned next, struct zoneset *delta)
{
	struct earlier_copy *earlier = mem_alloc(sizeof(*earlier));
	struct edit about = {db == ZONE_DB_ACTIVE ? EDIT_ACTIVE_ZONE : EDIT_CONFIGURED_ZONE,
			     group->originator, group->name};
	bool logs = db == ZONE_DB_ACTIVE && !zonedb->state->old.audit_by_count &&
		    !zonedb->state->stage.preview;

	*earlier = (struct earlier_copy){group, db, group->copies[db], group->zones[db].last_place};
	zonedb->change_mark = block_new_mark();
	group->copies[db] = next;
	link_key(zonedb, group);
	if (logs)
		zone_log_group(&zonedb->replaced, group->originator, group->name);
	VEC_EACH (struct stored_zone *, zone, zoneset_order(delta)) {
		const struct stored_zone *old = zoneset_match(&group->zones[db], zone);

		if (!old && zone->place != PLACE_GONE)
			vec_push(&earlier->added, zone);
		save_zone(zonedb, next.key, old, zone);
		edit_log_add_zone(&zonedb->edits, about, old, zone,
				  zonedb->state->old.aliases_copied);
		if (logs &&
		    (!old || zone->place == PLACE_GONE || !stored_zones_are_equal(old, zone)))
			zone_log_zone(&zonedb->replaced, zone, old);
		if (db == ZONE_DB_ACTIVE)
			zonedb->observer(zonedb->context, group, old, zone);
		fiber_yield();
	}
	merge(zonedb, group, db, delta, &earlier->replaced);
	delete_unused_blocks(zonedb, &earlier->replaced);
	save_copy(zonedb, group, db, earlier->version.key);
	stage_add(zonedb->state, forget_copy, restore_copy, zonedb, earlier);
}

bool zonedb_configure(struct zonedb *zonedb, struct group *group, struct zoneset *delta,
		      struct outcome *outcome)
{
	if (!room_check_delta(zonedb, group, ZONE_DB_CONFIG, delta, false, outcome))
		return false;
	zonedb_change(zonedb, group, ZONE_DB_CONFIG,
		      versioned_next(zonedb, group->copies[ZONE_DB_CONFIG]), delta);
	return true;
}

void zonedb_activated(const struct zonedb *zonedb, size_t position, struct vec *groups)
{
	struct vec copies = {0};

	stage_objects(zonedb->state, position, forget_copy, &copies);
	VEC_EACH (const struct earlier_copy *, copy, &copies)
		if (copy->db == ZONE_DB_ACTIVE)
			vec_push(groups, copy->group);
	vec_free(&copies);
}

static void load_zones(struct zonedb *zonedb)
{
	sqlite3_stmt *rows = db_query(&zonedb->state->db,
				      "SELECT originator, zonegroups.name, active, zones.*"
				      " FROM zones CROSS JOIN zonegroups ON key = group_key",
				      NULL);

	while (db_next(rows)) {
		struct group *group = zonedb_obtain(zonedb, db_text(rows, 0), db_text(rows, 1));
		enum zone_db db = db_int(rows, 2) % ZONE_DBS;
		struct zone_row row = {db_blob(rows, 8), zonedb->state->old.aliases_plain
								 ? (struct reader){0}
								 : db_blob(rows, 9)};
		struct stored_zone *zone = zone_row_read(
			zonedb, &group->zones[db], row, (uint32_t)db_int(rows, 6), db_int(rows, 7));

		if (zone) {
			zone->zonedb_row = db_int(rows, 3);
			index_zone(zonedb, group, db, zone);
		}
	}
}

void zonedb_load(struct zonedb *zonedb)
{
	sqlite3_stmt *rows = db_query(&zonedb->state->db, "SELECT * FROM zonegroups", NULL);
	struct vec blocks = {0};

	list_init(&zonedb->locks);
	while (db_next(rows)) {
		struct group *group = zonedb_obtain(zonedb, db_text(rows, 2), db_text(rows, 3));
		enum zone_db db = db_int(rows, 1) % ZONE_DBS;

		group->copies[db] =
			(struct versioned){(uint32_t)db_int(rows, 0), (uint32_t)db_int(rows, 4)};
		group->zones[db].last_place = db_int(rows, 5);
		db_copy_blob(rows, 6, &group->zones[db].header);
		link_key(zonedb, group);
	}
	zone_rows_hold_blocks(
		zonedb, db_query(&zonedb->state->db, "SELECT members FROM blocks", NULL), &blocks);
	load_zones(zonedb);
	zone_rows_release_blocks(&blocks);
	room_count(zonedb);
}

void zonedb_free(struct zonedb *zonedb)
{
	INDEX_EACH (link, &zonedb->by_name)
		destroy(zonedb, link->item);
}
