#include "store/zoning/aliases.h"

#include "common/assert.h"
#include "common/text.h"
#include "store/zoning/pending.h"
#include "store/zoning/room.h"

struct alias *aliases_find(const struct zonedb *zonedb, const char *name)
{
	ASSERT(!stage_is_paused(zonedb->state));
	return index_find(&zonedb->aliases, key_str(name));
}

static int order_aliases(const void *a, const void *b)
{
	return strcmp(alias_name(a), alias_name(b));
}

void aliases_sorted(const struct zonedb *zonedb, struct vec *out)
{
	INDEX_EACH (link, &zonedb->aliases)
		vec_push(out, link->item);
	vec_sort_unique(out, order_aliases);
}

static struct alias *obtain(struct zonedb *zonedb, const char *name)
{
	struct alias *alias = aliases_find(zonedb, name);

	if (!alias) {
		alias = mem_alloc(sizeof(*alias));
		index_add(&zonedb->aliases, &alias->by_name, alias, key_str(name));
	}
	return alias;
}

static void destroy(struct zonedb *zonedb, struct alias *alias)
{
	block_unref(alias->block);
	index_remove(&zonedb->aliases, &alias->by_name);
	free(alias);
}

/* An alias's value apart from the database. Without a key, there is no such alias. */
struct alias_value {
	char name[ZONE_NAME_MAX + 1];
	struct versioned version;
	struct block *block;
};

/* Gives the database the value, and the value what the database had. */
static void exchange(struct zonedb *zonedb, struct alias_value *value)
{
	struct alias *alias = obtain(zonedb, value->name);
	struct versioned version = alias->version;
	struct block *block = alias->block;

	zonedb->bytes += room_of_alias(zonedb, value->block) - room_of_alias(zonedb, block);
	alias->version = value->version;
	alias->block = value->block;
	value->version = version;
	value->block = block;
	if (!alias->version.key)
		destroy(zonedb, alias);
	pending_review_alias(zonedb, value->name);
}

static void free_value(void *unused, void *value)
{
	block_unref(((struct alias_value *)value)->block);
	free(value);
}

static void restore_value(void *zonedb, void *value)
{
	exchange(zonedb, value);
	free_value(NULL, value);
}

static struct edit_side side_of(const struct block *block)
{
	return (struct edit_side){block,
				  block ? reader_of_buf(&block->members) : (struct reader){0}};
}

/* Takes block. */
static void change(struct zonedb *zonedb, const char *name, struct versioned version,
		   struct block *block)
{
	struct alias_value *value = mem_alloc(sizeof(*value));

	*value = (struct alias_value){.version = version, .block = block};
	text_copy(value->name, sizeof(value->name), name);
	exchange(zonedb, value);
	edit_log_add(&zonedb->edits, (struct edit){EDIT_ALIAS, "", "", value->name,
						   side_of(value->block), side_of(block)});
	stage_add(zonedb->state, free_value, restore_value, zonedb, value);
}

bool aliases_put(struct zonedb *zonedb, const char *name, struct reader members,
		 struct outcome *outcome)
{
	const struct alias *alias = aliases_find(zonedb, name);
	struct versioned now = alias ? alias->version : (struct versioned){0};
	struct block *block = block_obtain(&zonedb->blocks, members);

	if (!room_check(zonedb, &now, room_of_alias(zonedb, alias ? alias->block : NULL),
			room_of_alias(zonedb, block), false, outcome)) {
		block_unref(block);
		return false;
	}

	struct versioned next = versioned_next(zonedb, now);
	STATE_WRITE(zonedb->state, "REPLACE INTO aliases VALUES (?, ?, ?, ?)", DB_INT(next.key),
		    DB_TEXT(name), DB_INT(next.generation),
		    DB_BLOB(block->members.data, block->members.len));
	change(zonedb, name, next, block);
	return true;
}

void aliases_delete(struct zonedb *zonedb, struct alias *alias)
{
	STATE_WRITE(zonedb->state, "DELETE FROM aliases WHERE key = ?", DB_INT(alias->version.key));
	change(zonedb, alias_name(alias), (struct versioned){0}, NULL);
}

void aliases_note_uses(struct zonedb *zonedb, struct group *group, struct stored_zone *zone)
{
	struct reader members = stored_zone_open(zone).members;
	size_t count = packed_count_aliases(members);

	if (count == 0)
		return;
	struct alias_uses *uses = mem_alloc(sizeof(*uses) + count * sizeof(uses->links[0]));
	uses->group = group;
	uses->zone = zone;
	for (struct member member; packed_next_member(&members, &member, NULL);)
		if (member.type == MEMBER_ALIAS)
			index_add(&zonedb->by_alias, &uses->links[uses->count++], uses,
				  key_str(member.nqn));
	zone->alias_uses = uses;
}

void aliases_forget_uses(struct zonedb *zonedb, struct stored_zone *zone)
{
	for (size_t i = 0; zone->alias_uses && i < zone->alias_uses->count; i++)
		index_remove(&zonedb->by_alias, &zone->alias_uses->links[i]);
	free(zone->alias_uses);
	zone->alias_uses = NULL;
}

const struct group *aliases_user(const struct zonedb *zonedb, const char *name)
{
	const struct group *first = NULL;

	INDEX_EACH_KEY (link, &zonedb->by_alias, key_str(name)) {
		const struct group *user = ((const struct alias_uses *)link->item)->group;

		if (!first || zonedb_order(user, first) < 0)
			first = user;
	}
	return first;
}

void aliases_load(struct zonedb *zonedb)
{
	sqlite3_stmt *rows = db_query(&zonedb->state->db, "SELECT * FROM aliases", NULL);

	while (db_next(rows)) {
		struct alias *alias = obtain(zonedb, db_text(rows, 1));

		alias->version =
			(struct versioned){(uint32_t)db_int(rows, 0), (uint32_t)db_int(rows, 2)};
		alias->block = block_obtain(&zonedb->blocks, db_blob(rows, 3));
	}
}

void aliases_free(struct zonedb *zonedb)
{
	INDEX_EACH (link, &zonedb->aliases)
		destroy(zonedb, link->item);
}
