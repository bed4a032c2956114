#include "store/aliases.h"

struct alias *aliases_find(const struct model *model, const char *name)
{
	return index_find(&model->aliases, key_str(name));
}

static int order_aliases(const void *a, const void *b)
{
	return strcmp(alias_name(a), alias_name(b));
}

void aliases_sorted(const struct model *model, struct vec *out)
{
	INDEX_EACH (link, &model->aliases)
		vec_push(out, link->item);
	vec_sort_unique(out, order_aliases);
}

static struct alias *obtain(struct model *model, const char *name)
{
	struct alias *alias = aliases_find(model, name);

	if (!alias) {
		alias = mem_alloc(sizeof(*alias));
		index_add(&model->aliases, &alias->by_name, alias, key_str(name));
	}
	return alias;
}

static void destroy(struct model *model, struct alias *alias)
{
	model->groups.packed_bytes -= alias->members.packed.len;
	buf_free(&alias->members.packed);
	index_remove(&model->aliases, &alias->by_name);
	free(alias);
}

void aliases_put(struct model *model, const char *name, struct buf *members)
{
	struct versioned *copy = &obtain(model, name)->members;

	versioned_set(model, copy, members);
	DB_RUN(&model->db, "REPLACE INTO aliases VALUES (?, ?, ?, ?)", DB_INT(copy->key),
	       DB_TEXT(name), DB_INT(copy->generation),
	       DB_BLOB(copy->packed.data, copy->packed.len));
}

void aliases_delete(struct model *model, struct alias *alias)
{
	DB_RUN(&model->db, "DELETE FROM aliases WHERE key = ?", DB_INT(alias->members.key));
	destroy(model, alias);
}

static bool uses(const struct buf *packed, const char *name)
{
	struct reader zones = zonegroup_open(packed).zones;

	for (struct zone zone; zonegroup_next_zone(&zones, &zone);)
		for (struct member member; zonegroup_next_member(&zone.members, &member, NULL);)
			if (member.type == MEMBER_ALIAS && strcmp(member.nqn, name) == 0)
				return true;
	return false;
}

const struct group *aliases_user(const struct model *model, const char *name)
{
	const struct group *user = NULL;
	struct vec groups = {0};

	groups_sorted(model, &groups);
	VEC_EACH (const struct group *, group, &groups)
		if (!user && uses(&group->copies[ZONE_DB_CONFIG].packed, name))
			user = group;
	vec_free(&groups);
	return user;
}

static bool resolve_members(const struct index *aliases, struct zone *zone, struct buf *out,
			    struct error *error)
{
	struct member member;
	struct reader field;

	while (zonegroup_next_member(&zone->members, &member, &field)) {
		if (member.type != MEMBER_ALIAS) {
			zonegroup_pack_field(out, field.at, field.left);
			continue;
		}
		const struct alias *alias = index_find(aliases, key_str(member.nqn));
		if (!alias)
			return FAIL(error, "the alias '%s' is not defined", member.nqn);
		buf_append(out, alias->members.packed.data, alias->members.packed.len);
		if (out->len > ZONEGROUP_PACKED_MAX)
			return FAIL(error, "is too large once its aliases are resolved");
	}
	zone->members = reader_of(out->data, out->len);
	zone->member_count = zonegroup_count_members(zone->members);
	return zone->member_count <= ZONE_COUNT_MAX ||
	       FAIL(error, "has more than %d members once its aliases are resolved",
		    ZONE_COUNT_MAX);
}

bool aliases_resolve(const struct model *model, const struct buf *packed, struct buf *out,
		     struct error *error)
{
	return aliases_resolve_from(&model->aliases, packed, out, error);
}

bool aliases_resolve_from(const struct index *aliases, const struct buf *packed, struct buf *out,
			  struct error *error)
{
	struct zonegroup group = zonegroup_open(packed);
	struct buf members = {0};
	bool ok = true;

	zonegroup_pack_header(out, group.originator, group.name);
	for (struct zone zone; ok && zonegroup_next_zone(&group.zones, &zone);) {
		members.len = 0;
		ok = !zonegroup_has_alias(zone.members) ||
		     resolve_members(aliases, &zone, &members, error) ||
		     FAIL_IN(error, "zone '%s': ", zone_name(&zone));
		if (ok)
			zonegroup_pack_zone(out, &zone);
		if (out->len > ZONEGROUP_PACKED_MAX)
			ok = FAIL(error,
				  "the ZoneGroup is too large once its aliases are resolved");
	}
	buf_free(&members);
	return ok;
}

void aliases_load(struct model *model)
{
	sqlite3_stmt *rows = db_query(&model->db, "SELECT * FROM aliases", NULL);

	while (db_next(rows)) {
		struct versioned *copy = &obtain(model, db_text(rows, 1))->members;

		copy->key = (uint32_t)db_int(rows, 0);
		copy->generation = (uint32_t)db_int(rows, 2);
		db_copy_blob(rows, 3, &copy->packed);
		model->groups.packed_bytes += copy->packed.len;
	}
}

void aliases_free(struct model *model)
{
	INDEX_EACH (link, &model->aliases)
		destroy(model, link->item);
}
