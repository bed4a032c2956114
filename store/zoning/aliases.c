#include "store/zoning/aliases.h"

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
	model->groups.bytes -= alias->members.len;
	buf_free(&alias->members);
	index_remove(&model->aliases, &alias->by_name);
	free(alias);
}

void aliases_put(struct model *model, const char *name, struct buf *members)
{
	struct alias *alias = obtain(model, name);

	alias->version = versioned_next(model, alias->version);
	model->groups.bytes += members->len - alias->members.len;
	buf_free(&alias->members);
	alias->members = buf_move(members);
	DB_RUN(&model->db, "REPLACE INTO aliases VALUES (?, ?, ?, ?)", DB_INT(alias->version.key),
	       DB_TEXT(name), DB_INT(alias->version.generation),
	       DB_BLOB(alias->members.data, alias->members.len));
}

void aliases_delete(struct model *model, struct alias *alias)
{
	DB_RUN(&model->db, "DELETE FROM aliases WHERE key = ?", DB_INT(alias->version.key));
	destroy(model, alias);
}

void aliases_note_uses(struct model *model, struct group *group, struct stored_zone *zone)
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
			index_add(&model->groups.by_alias, &uses->links[uses->count++], uses,
				  key_str(member.nqn));
	zone->alias_uses = uses;
}

void aliases_forget_uses(struct model *model, struct stored_zone *zone)
{
	for (size_t i = 0; zone->alias_uses && i < zone->alias_uses->count; i++)
		index_remove(&model->groups.by_alias, &zone->alias_uses->links[i]);
	free(zone->alias_uses);
	zone->alias_uses = NULL;
}

const struct group *aliases_user(const struct model *model, const char *name)
{
	const struct group *first = NULL;

	INDEX_EACH_KEY (link, &model->groups.by_alias, key_str(name)) {
		const struct group *user = ((const struct alias_uses *)link->item)->group;

		if (!first || zonedb_order(user, first) < 0)
			first = user;
	}
	return first;
}

static bool resolve_members(const struct index *aliases, struct zone *zone, size_t limit,
			    struct buf *out, struct error *error)
{
	struct member member;
	struct reader field;

	while (packed_next_member(&zone->members, &member, &field)) {
		if (member.type != MEMBER_ALIAS) {
			packed_write_field(out, field.at, field.left);
			continue;
		}
		const struct alias *alias = index_find(aliases, key_str(member.nqn));
		if (!alias)
			return FAIL(error, "the alias '%s' is not defined", member.nqn);
		if (out->len + alias->members.len > limit)
			return FAIL(error, "is too large once its aliases are resolved");
		buf_append(out, alias->members.data, alias->members.len);
	}
	zone->members = reader_of_buf(out);
	zone->member_count = packed_count_members(zone->members);
	return zone->member_count <= ZONE_COUNT_MAX ||
	       FAIL(error, "has more than %d members once its aliases are resolved",
		    ZONE_COUNT_MAX);
}

bool aliases_resolve_zone(const struct index *aliases, struct zone zone, size_t limit,
			  struct buf *out, struct error *error)
{
	struct buf members = {0};
	bool ok = packed_count_aliases(zone.members) == 0 ||
		  resolve_members(aliases, &zone, limit, &members, error) ||
		  FAIL_IN(error, "zone '%s': ", zone_name(&zone));

	if (ok)
		packed_write_zone(out, &zone);
	buf_free(&members);
	return ok;
}

bool aliases_check_size(size_t bytes, struct error *error)
{
	return bytes <= ZONEGROUP_PACKED_MAX ||
	       FAIL(error, "the ZoneGroup is too large once its aliases are resolved");
}

bool aliases_resolve_group(const struct index *aliases, struct reader packed, struct buf *out,
			   struct error *error)
{
	struct zonegroup group = packed_open(packed);
	bool ok = true;

	packed_write_header(out, group.originator, group.name);
	for (struct zone zone; ok && packed_next_zone(&group.zones, &zone);)
		ok = aliases_resolve_zone(aliases, zone, ZONEGROUP_PACKED_MAX, out, error) &&
		     aliases_check_size(out->len, error);
	return ok;
}

void aliases_load(struct model *model)
{
	sqlite3_stmt *rows = db_query(&model->db, "SELECT * FROM aliases", NULL);

	while (db_next(rows)) {
		struct alias *alias = obtain(model, db_text(rows, 1));

		alias->version =
			(struct versioned){(uint32_t)db_int(rows, 0), (uint32_t)db_int(rows, 2)};
		db_copy_blob(rows, 3, &alias->members);
		model->groups.bytes += alias->members.len;
	}
}

void aliases_free(struct model *model)
{
	INDEX_EACH (link, &model->aliases)
		destroy(model, link->item);
}
