#include "store/groups.h"

#include <stdio.h>

#include "common/text.h"
#include "store/locks.h"
#include "store/model.h"

#define DATABASE_BYTES_MAX (256 * MIB)
#define DATABASE_OBJECTS_MAX 200000
#define FILL_STEP (256 * KIB)

void versioned_etag(const struct versioned *copy, char out[ETAG_SIZE])
{
	snprintf(out, ETAG_SIZE, "\"%u-%u\"", copy->key, copy->generation);
}

bool versioned_equal(const struct versioned *copy, const struct buf *packed)
{
	return copy->key && copy->packed.len == packed->len &&
	       (packed->len == 0 || memcmp(copy->packed.data, packed->data, packed->len) == 0);
}

uint32_t groups_new_key(struct model *model)
{
	return (uint32_t)++model->counters.last_key;
}

void versioned_set(struct model *model, struct versioned *copy, struct buf *packed)
{
	if (!copy->key)
		copy->key = groups_new_key(model);
	/* TP8010 8.NEW.3.2: the generation rolls over to 1. */
	copy->generation = copy->generation == UINT32_MAX ? 1 : copy->generation + 1;
	model->groups.packed_bytes += packed->len - copy->packed.len;
	buf_free(&copy->packed);
	copy->packed = buf_move(packed);
	copy->packed.data = mem_resize(copy->packed.data, copy->packed.len);
	copy->packed.capacity = copy->packed.len;
}

bool groups_check_room(const struct model *model, const struct versioned *replaced, size_t size,
		       bool for_ddc, struct outcome *outcome)
{
	/* DDCs may fill half, so that they cannot shut the administrators out. */
	size_t share = for_ddc ? 2 : 1;
	size_t objects = model->groups.by_name.len + model->aliases.len;

	if (size > ZONEGROUP_PACKED_MAX)
		return REFUSE(outcome, OUTCOME_FULL, "a ZoneGroup holds at most %zu MiB, packed",
			      ZONEGROUP_PACKED_MAX / MIB);
	if ((size > replaced->packed.len &&
	     model->groups.packed_bytes - replaced->packed.len + size >
		     DATABASE_BYTES_MAX / share) ||
	    (!replaced->key && (objects > DATABASE_OBJECTS_MAX / share ||
				model->counters.last_key >= (UINT32_MAX - 1) / share)))
		return REFUSE(outcome, OUTCOME_FULL, "the Zoning database is full");
	return true;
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

struct group *groups_find(const struct model *model, const char *originator, const char *name)
{
	struct name_key room;

	return index_find(&model->groups.by_name, name_key(&room, originator, name));
}

struct group *groups_find_key(const struct model *model, uint32_t key)
{
	struct group *group = index_find(&model->groups.by_active_key, KEY_OF(key));

	return group ? group : index_find(&model->groups.by_reserved_key, KEY_OF(key));
}

struct group *groups_obtain(struct model *model, const char *originator, const char *name)
{
	struct group *group = groups_find(model, originator, name);
	struct name_key room;

	if (group)
		return group;
	group = mem_alloc(sizeof(*group));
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
	for (enum zone_db db = 0; db < ZONE_DBS; db++)
		buf_free(&group->copies[db].packed);
	index_remove(&model->groups.by_name, &group->by_name);
	index_remove(&model->groups.by_originator, &group->by_originator);
	index_remove(&model->groups.by_active_key, &group->by_active_key);
	free(group);
}

void groups_release(struct model *model, struct group *group)
{
	if (!group->copies[ZONE_DB_CONFIG].key && !group->copies[ZONE_DB_ACTIVE].key &&
	    !group->lock.fence)
		destroy(model, group);
}

static int order_groups(const void *a, const void *b)
{
	const struct group *left = a, *right = b;
	int order = strcmp(left->originator, right->originator);

	return order ? order : strcmp(left->name, right->name);
}

void groups_sorted(const struct model *model, struct vec *out)
{
	INDEX_EACH (link, &model->groups.by_name)
		vec_push(out, link->item);
	vec_sort_unique(out, order_groups);
}

static void link_key(struct model *model, struct group *group)
{
	uint32_t key = group->copies[ZONE_DB_ACTIVE].key;

	index_remove(&model->groups.by_active_key, &group->by_active_key);
	if (key)
		index_add(&model->groups.by_active_key, &group->by_active_key, group, KEY_OF(key));
}

void groups_fill_definition(struct model *model, const char *table, const struct buf *packed)
{
	sqlite3_blob *blob = db_open_last_blob(&model->db, table, "definition");

	for (size_t at = 0; at < packed->len; at += FILL_STEP) {
		model_breathe(model);
		db_write_blob(&model->db, blob, at,
			      reader_of(packed->data + at, MIN_OF(packed->len - at, FILL_STEP)));
	}
	sqlite3_blob_close(blob);
}

void groups_save(struct model *model, struct group *group, enum zone_db db)
{
	const struct versioned *copy = &group->copies[db];

	DB_RUN(&model->db, "REPLACE INTO zonegroups VALUES (?, ?, ?, ?, ?, zeroblob(?))",
	       DB_INT(copy->key), DB_INT(db), DB_TEXT(group->originator), DB_TEXT(group->name),
	       DB_INT(copy->generation), DB_INT(copy->packed.len));
	link_key(model, group);
	groups_fill_definition(model, "zonegroups", &copy->packed);
}

void groups_drop(struct model *model, struct group *group, enum zone_db db)
{
	struct versioned *copy = &group->copies[db];

	DB_RUN(&model->db, "DELETE FROM zonegroups WHERE key = ?", DB_INT(copy->key));
	model->groups.packed_bytes -= copy->packed.len;
	buf_free(&copy->packed);
	*copy = (struct versioned){0};
	link_key(model, group);
}

void groups_load(struct model *model)
{
	sqlite3_stmt *rows = db_query(&model->db, "SELECT * FROM zonegroups", NULL);

	while (db_next(rows)) {
		struct group *group = groups_obtain(model, db_text(rows, 2), db_text(rows, 3));
		struct versioned *copy = &group->copies[db_int(rows, 1) % ZONE_DBS];

		copy->key = (uint32_t)db_int(rows, 0);
		copy->generation = (uint32_t)db_int(rows, 4);
		db_copy_blob(rows, 5, &copy->packed);
		model->groups.packed_bytes += copy->packed.len;
		link_key(model, group);
	}
}

void groups_free(struct model *model)
{
	INDEX_EACH (link, &model->groups.by_name)
		destroy(model, link->item);
}
