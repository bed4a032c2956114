#include "store/zoning/zonedb.h"

#include <stdio.h>

#include "common/text.h"
#include "store/model.h"
#include "store/zoning/aliases.h"
#include "store/zoning/locks.h"
#include "store/zoning/pending.h"

#define DATABASE_BYTES_MAX (256 * MIB)
#define DATABASE_OBJECTS_MAX 200000
/* What a zone counts for beyond its packed form, so that many small ones are bounded too. */
#define ZONE_OVERHEAD 256

void versioned_etag(const struct versioned *copy, char out[ETAG_SIZE])
{
	snprintf(out, ETAG_SIZE, "\"%u-%u\"", copy->key, copy->generation);
}

uint32_t zonedb_new_key(struct model *model)
{
	return (uint32_t)++model->counters.last_key;
}

struct versioned versioned_next(struct model *model, struct versioned now)
{
	/* TP8010 8.NEW.3.2: the generation rolls over to 1. */
	return (struct versioned){now.key ? now.key : zonedb_new_key(model),
				  now.generation == UINT32_MAX ? 1 : now.generation + 1};
}

bool zonedb_check_room(const struct model *model, const struct versioned *object, size_t from,
		       size_t to, bool for_ddc, struct outcome *outcome)
{
	/* DDCs may fill half, so that they cannot shut the administrators out. */
	size_t share = for_ddc ? 2 : 1;
	size_t objects = model->groups.by_name.len + model->aliases.len;

	if ((to > from && model->groups.bytes - from + to > DATABASE_BYTES_MAX / share) ||
	    (!object->key && (objects > DATABASE_OBJECTS_MAX / share ||
			      model->counters.last_key >= (UINT32_MAX - 1) / share)))
		return REFUSE(outcome, OUTCOME_FULL, "the Zoning database is full");
	return true;
}

static size_t weight_of(struct zoneset_size size)
{
	return size.bytes + size.zones * ZONE_OVERHEAD;
}

static size_t weigh(const struct zoneset *set)
{
	return weight_of(zoneset_measure(set, NULL));
}

bool zonedb_check_delta(const struct model *model, const struct group *group, enum zone_db db,
			const struct zoneset *delta, bool for_ddc, struct outcome *outcome)
{
	struct zoneset_size size = zoneset_measure(&group->zones[db], delta);

	if (size.zones > ZONE_COUNT_MAX)
		return REFUSE(outcome, OUTCOME_FULL, "a ZoneGroup has at most %d zones",
			      ZONE_COUNT_MAX);
	if (size.bytes > ZONEGROUP_PACKED_MAX)
		return REFUSE(outcome, OUTCOME_FULL, "a ZoneGroup holds at most %zu MiB, packed",
			      ZONEGROUP_PACKED_MAX / MIB);
	return zonedb_check_room(model, &group->copies[db], weigh(&group->zones[db]),
				 weight_of(size), for_ddc, outcome);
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

struct group *zonedb_find(const struct model *model, const char *originator, const char *name)
{
	struct name_key room;

	return index_find(&model->groups.by_name, name_key(&room, originator, name));
}

struct group *zonedb_find_key(const struct model *model, uint32_t key)
{
	struct group *group = index_find(&model->groups.by_active_key, KEY_OF(key));

	return group ? group : index_find(&model->groups.by_reserved_key, KEY_OF(key));
}

struct group *zonedb_obtain(struct model *model, const char *originator, const char *name)
{
	struct group *group = zonedb_find(model, originator, name);
	struct name_key room;

	if (group)
		return group;
	group = mem_alloc(sizeof(*group));
	list_init(&group->pending);
	text_copy(group->originator, sizeof(group->originator), originator);
	text_copy(group->name, sizeof(group->name), name);
	index_add(&model->groups.by_name, &group->by_name, group,
		  name_key(&room, originator, name));
	index_add(&model->groups.by_originator, &group->by_originator, group, key_str(originator));
	return group;
}

static void destroy(struct model *model, struct group *group)
{
	enforce_free_zones(model, group);
	locks_clear(model, group);
	INDEX_EACH (link, &group->zones[ZONE_DB_CONFIG].by_name)
		aliases_forget_uses(model, link->item);
	for (enum zone_db db = 0; db < ZONE_DBS; db++)
		zoneset_free(&group->zones[db]);
	index_remove(&model->groups.by_name, &group->by_name);
	index_remove(&model->groups.by_originator, &group->by_originator);
	index_remove(&model->groups.by_active_key, &group->by_active_key);
	free(group);
}

void zonedb_release(struct model *model, struct group *group)
{
	if (!group->copies[ZONE_DB_CONFIG].key && !group->copies[ZONE_DB_ACTIVE].key &&
	    !group->lock.fence)
		destroy(model, group);
}

int zonedb_order(const void *a, const void *b)
{
	const struct group *left = a, *right = b;
	int order = strcmp(left->originator, right->originator);

	return order ? order : strcmp(left->name, right->name);
}

void zonedb_sorted(const struct model *model, struct vec *out)
{
	INDEX_EACH (link, &model->groups.by_name)
		vec_push(out, link->item);
	vec_sort_unique(out, zonedb_order);
}

static void link_key(struct model *model, struct group *group)
{
	uint32_t key = group->copies[ZONE_DB_ACTIVE].key;

	index_remove(&model->groups.by_active_key, &group->by_active_key);
	if (key)
		index_add(&model->groups.by_active_key, &group->by_active_key, group, KEY_OF(key));
}

static void save_zone(struct model *model, uint32_t key, const struct stored_zone *old,
		      struct stored_zone *zone)
{
	if (zone->place == PLACE_GONE) {
		DB_RUN(&model->db, "DELETE FROM zones WHERE id = ?",
		       DB_INT(old ? old->zonedb_row : 0));
		return;
	}
	zone->zonedb_row = old ? old->zonedb_row : ++model->counters.last_zone_row;
	DB_RUN(&model->db, "REPLACE INTO zones VALUES (?, ?, ?, ?, ?, ?)", DB_INT(zone->zonedb_row),
	       DB_INT(key), DB_TEXT(stored_zone_name(zone)), DB_INT(zone->ordinal),
	       DB_INT(zone->place), DB_BLOB(zone->packed, zone->len));
}

static void save_copy(struct model *model, const struct group *group, enum zone_db db,
		      uint32_t old_key)
{
	const struct versioned *copy = &group->copies[db];
	const struct zoneset *set = &group->zones[db];

	if (!copy->key)
		DB_RUN(&model->db, "DELETE FROM zonegroups WHERE key = ?", DB_INT(old_key));
	else
		DB_RUN(&model->db, "REPLACE INTO zonegroups VALUES (?, ?, ?, ?, ?, ?, ?)",
		       DB_INT(copy->key), DB_INT(db), DB_TEXT(group->originator),
		       DB_TEXT(group->name), DB_INT(copy->generation), DB_INT(set->last_place),
		       DB_BLOB(set->header.data, set->header.len));
}

static void merge(struct model *model, struct zoneset *set, struct zoneset *delta)
{
	model->groups.bytes -= weigh(set);
	INDEX_EACH (link, &delta->by_name) {
		struct stored_zone *zone = link->item, *old = zoneset_match(set, zone);

		if (old) {
			aliases_forget_uses(model, old);
			list_remove(&old->pending);
			zoneset_remove(set, old);
		}
		if (zone->place != PLACE_GONE)
			zoneset_move(set, delta, zone);
	}
	buf_free(&set->header);
	set->header = buf_move(&delta->header);
	if (!set->header.len)
		zoneset_free(set);
	model->groups.bytes += weigh(set);
}

static void index_zone(struct model *model, struct group *group, enum zone_db db,
		       struct stored_zone *zone)
{
	if (db == ZONE_DB_CONFIG)
		aliases_note_uses(model, group, zone);
	pending_review(model, group, zone);
}

void zonedb_change(struct model *model, struct group *group, enum zone_db db, struct versioned next,
		   struct zoneset *delta)
{
	uint32_t old_key = group->copies[db].key;
	struct vec changed = {0};

	VEC_EACH (struct stored_zone *, zone, zoneset_order(delta)) {
		save_zone(model, next.key, zoneset_match(&group->zones[db], zone), zone);
		vec_push(&changed, zone);
		model_yield(model);
	}
	merge(model, &group->zones[db], delta);
	group->copies[db] = next;
	link_key(model, group);
	save_copy(model, group, db, old_key);
	VEC_EACH (struct stored_zone *, zone, &changed) {
		model_yield(model);
		index_zone(model, group, db, zone);
	}
	vec_free(&changed);
}

static void load_zones(struct model *model)
{
	sqlite3_stmt *rows =
		db_query(&model->db,
			 "SELECT originator, zonegroups.name, active, id, ordinal, place,"
			 " definition FROM zones CROSS JOIN zonegroups ON key = group_key",
			 NULL);

	while (db_next(rows)) {
		struct group *group = zonedb_obtain(model, db_text(rows, 0), db_text(rows, 1));
		enum zone_db db = db_int(rows, 2) % ZONE_DBS;
		struct stored_zone *zone = zoneset_add(&group->zones[db], db_blob(rows, 6),
						       (uint32_t)db_int(rows, 4), db_int(rows, 5));

		if (zone) {
			zone->zonedb_row = db_int(rows, 3);
			model->groups.bytes += weight_of((struct zoneset_size){1, zone->len});
			index_zone(model, group, db, zone);
		}
	}
}

void zonedb_load(struct model *model)
{
	sqlite3_stmt *rows = db_query(&model->db, "SELECT * FROM zonegroups", NULL);

	while (db_next(rows)) {
		struct group *group = zonedb_obtain(model, db_text(rows, 2), db_text(rows, 3));
		enum zone_db db = db_int(rows, 1) % ZONE_DBS;

		group->copies[db] =
			(struct versioned){(uint32_t)db_int(rows, 0), (uint32_t)db_int(rows, 4)};
		group->zones[db].last_place = db_int(rows, 5);
		db_copy_blob(rows, 6, &group->zones[db].header);
		model->groups.bytes += weigh(&group->zones[db]);
		link_key(model, group);
	}
	load_zones(model);
}

void zonedb_free(struct model *model)
{
	INDEX_EACH (link, &model->groups.by_name)
		destroy(model, link->item);
}
