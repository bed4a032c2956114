#include "store/views/active_zones.h"

#include "store/model.h"
#include "store/views/impact.h"

static enum entry_kind kind_of(const struct member *member)
{
	return member->role == ROLE_HOST ? ENTRY_HOST : ENTRY_SUBSYSTEM;
}

static struct key key_of(const struct member *member)
{
	return member->nqn[0] ? key_str(member->nqn) : KEY_OF(member->ip);
}

static struct index *index_of(struct enforcement *enforcement, const struct member *member)
{
	return &(member->nqn[0] ? enforcement->by_nqn : enforcement->by_ip)[kind_of(member)];
}

static int order_members(const void *a, const void *b)
{
	return member_order(a, b);
}

static const char *stow(char **room, const char *text)
{
	const char *at = *room;

	*room = stpcpy(*room, text) + 1;
	return at;
}

/* One allocation holds the zone, its members and their names. */
static struct active_zone *build_zone(const struct group *group, struct zone definition)
{
	struct member *decoded = mem_alloc((definition.member_count + 1) * sizeof(*decoded));
	size_t text_size = strlen(zone_name(&definition)) + 1;
	struct vec sorted = {0};

	for (size_t i = 0; i < definition.member_count &&
			   packed_next_member(&definition.members, &decoded[i], NULL);
	     i++)
		if (decoded[i].role)
			vec_push(&sorted, &decoded[i]);
	vec_sort_unique(&sorted, order_members);
	VEC_EACH (const struct member *, member, &sorted)
		text_size += strlen(member->nqn) + 1;

	struct active_zone *zone =
		mem_alloc(sizeof(*zone) + sorted.len * sizeof(zone->members[0]) + text_size);
	char *room = (char *)&zone->members[sorted.len];

	zone->group = group;
	zone->name = stow(&room, zone_name(&definition));
	VEC_EACH (const struct member *, member, &sorted) {
		struct active_member *copy = &zone->members[zone->member_count++];

		*copy = (struct active_member){.is = *member, .zone = zone};
		copy->is.nqn = stow(&room, member->nqn);
		zone->host_count += member->role == ROLE_HOST;
	}
	vec_free(&sorted);
	free(decoded);
	return zone;
}

/* In a large fabric, waiting for one lookup after the other is a quarter of an activation. */
static void prefetch_subsystems(const struct index *by_nqn, const struct active_zone *zone)
{
	struct key keys[INDEX_PREFETCH_MAX];
	size_t count = MIN_OF(zone->member_count - zone->host_count, ARRAY_LEN(keys));

	for (size_t i = 0; i < count; i++)
		keys[i] = key_str(zone->members[zone->host_count + i].is.nqn);
	index_prefetch(by_nqn, keys, count);
}

static void link_zone(struct enforcement *enforcement, struct active_zone *zone)
{
	prefetch_subsystems(&enforcement->by_nqn[ENTRY_SUBSYSTEM], zone);
	zone->serial = ++enforcement->last_serial;
	enforcement->member_count += zone->member_count;
	for (size_t i = 0; i < zone->member_count; i++) {
		struct active_member *member = &zone->members[i];

		index_add(index_of(enforcement, &member->is), &member->link, member,
			  key_of(&member->is));
	}
}

static void destroy_zone(struct enforcement *enforcement, struct active_zone *zone)
{
	enforcement->member_count -= zone->member_count;
	for (size_t i = 0; i < zone->member_count; i++)
		index_remove(index_of(enforcement, &zone->members[i].is), &zone->members[i].link);
	list_remove(&zone->unannounced);
	free(zone);
}

void enforce_differences(const struct active_zone *a, const struct active_zone *b,
			 struct vec *members)
{
	size_t a_count = a ? a->member_count : 0, b_count = b ? b->member_count : 0;

	for (size_t i = 0, k = 0; i < a_count || k < b_count;) {
		int order = i == a_count   ? 1
			    : k == b_count ? -1
					   : member_order(&a->members[i].is, &b->members[k].is);

		if (order)
			vec_push(members, order < 0 ? &a->members[i] : &b->members[k]);
		i += order <= 0;
		k += order >= 0;
	}
}

static bool same_members(const struct active_zone *a, const struct active_zone *b)
{
	if (a->member_count != b->member_count)
		return false;
	for (size_t i = 0; i < a->member_count; i++)
		if (member_order(&a->members[i].is, &b->members[i].is) != 0)
			return false;
	return true;
}

static void stage_zone(struct model *model, struct staging *staging, struct stored_zone *next)
{
	const struct stored_zone *now = zoneset_match(&staging->group->zones[ZONE_DB_ACTIVE], next);
	struct active_zone *old = now ? now->enforced : NULL;
	struct active_zone *zone = next->place == PLACE_GONE
					   ? NULL
					   : build_zone(staging->group, stored_zone_open(next));

	if (old && zone && same_members(old, zone)) {
		free(zone);
		next->enforced = old;
		return;
	}
	next->enforced = zone;
	if (zone) {
		zone->ordinal = next->ordinal;
		zone->phase = ZONE_STAGED;
		zone->counterpart = old;
		link_zone(&model->enforcement, zone);
		vec_push(&staging->changed, zone);
	}
	if (old) {
		old->phase = ZONE_RETIRING;
		old->counterpart = zone;
		vec_push(&staging->changed, old);
	}
}

void enforce_stage(struct model *model, struct staging *staging, struct group *group,
		   const struct zoneset *delta)
{
	*staging = (struct staging){.group = group};
	VEC_EACH (struct stored_zone *, zone, zoneset_order(delta)) {
		stage_zone(model, staging, zone);
		model_yield(model);
	}
}

void enforce_list_next(struct staging *staging, const struct zoneset *delta)
{
	struct vec zones = {0};

	zoneset_list(&staging->group->zones[ZONE_DB_ACTIVE], delta, &zones);
	VEC_EACH (const struct stored_zone *, zone, &zones)
		vec_push(&staging->next, zone->enforced);
	vec_free(&zones);
}

static void save_zone(struct model *model, const struct active_zone *zone)
{
	struct buf members = {0};

	for (size_t i = 0; i < zone->member_count; i++) {
		member_describe(&members, &zone->members[i].is);
		buf_u8(&members, '\n');
	}
	DB_RUN(&model->db, "REPLACE INTO active_zones VALUES (?, ?, ?, ?, ?)", DB_INT(zone->id),
	       DB_INT(zone->group->copies[ZONE_DB_ACTIVE].key), DB_TEXT(zone->name),
	       DB_INT(zone->ordinal), DB_TEXT(buf_text(&members)));
	buf_free(&members);
}

static void record_change(struct model *model, struct active_zone *zone)
{
	struct active_zone *other = zone->counterpart;

	if (zone->phase == ZONE_STAGED) {
		zone->id = other ? other->id : ++model->counters.last_zone;
		zone->revision = other ? other->revision : 0;
		if (other && list_linked(&other->unannounced))
			list_append(&model->stamps.zones, &zone->unannounced);
		prefetch_subsystems(&model->registry.by_nqn[ENTRY_SUBSYSTEM], zone);
		save_zone(model, zone);
		impact_zone(model, other, zone);
	} else if (!other) {
		DB_RUN(&model->db, "DELETE FROM active_zones WHERE id = ?", DB_INT(zone->id));
		DB_RUN(&model->db, "DELETE FROM zone_stamps WHERE id = ?", DB_INT(zone->id));
		impact_zone(model, zone, NULL);
	}
}

/* In one step, puts the changed zones of one phase out of force and the others in. */
static void finish(struct model *model, struct staging *staging, enum zone_phase losing)
{
	VEC_EACH (struct active_zone *, zone, &staging->changed) {
		zone->phase = zone->phase == losing ? ZONE_GONE : ZONE_LIVE;
		zone->counterpart = NULL;
	}
	vec_free(&staging->next);
	model->stamps.hidden = 0;
	VEC_EACH (struct active_zone *, zone, &staging->changed) {
		if (zone->phase == ZONE_GONE)
			destroy_zone(&model->enforcement, zone);
		model_yield(model);
	}
	vec_free(&staging->changed);
}

void enforce_commit(struct model *model, struct staging *staging)
{
	model->stamps.hidden = model_next_revision(model);
	VEC_EACH (struct active_zone *, zone, &staging->changed) {
		record_change(model, zone);
		model_yield(model);
	}
	finish(model, staging, ZONE_RETIRING);
}

void enforce_discard(struct model *model, struct staging *staging)
{
	finish(model, staging, ZONE_STAGED);
}

static int order_zones(const void *a, const void *b)
{
	return ORDER_OF(((const struct active_zone *)a)->serial,
			((const struct active_zone *)b)->serial);
}

static bool in_force(const struct active_zone *zone, bool proposed)
{
	return zone->phase == ZONE_LIVE || zone->phase == (proposed ? ZONE_STAGED : ZONE_RETIRING);
}

void enforce_zones_of_host(const struct model *model, const char *nqn, const struct ip *ip,
			   bool proposed, struct vec *zones)
{
	const struct index_link *lists[] = {
		index_first(&model->enforcement.by_nqn[ENTRY_HOST], key_str(nqn)),
		index_first(&model->enforcement.by_ip[ENTRY_HOST], KEY_OF(*ip))};

	for (size_t i = 0; i < ARRAY_LEN(lists); i++) {
		for (const struct index_link *link = lists[i]; link; link = link->next) {
			const struct active_member *member = link->item;

			if (in_force(member->zone, proposed) &&
			    member_matches_host(&member->is, nqn, ip))
				vec_push(zones, member->zone);
		}
	}
	vec_sort_unique(zones, order_zones);
}

/* Without this rule any host could zone itself into the whole fabric. */
bool enforce_may_reveal(const struct model *model, const struct settings *settings,
			const struct group *group, const struct entry *entry)
{
	return strcmp(group->originator, model->nqn) == 0 ||
	       strcmp(group->originator, entry_owner(entry)) == 0 ||
	       settings_lists(settings->trusted_ddc_nqns, group->originator);
}

static bool matches(const struct model *model, const struct settings *settings,
		    const struct active_member *member, const struct entry *entry)
{
	const struct record *record = entry->record;

	if (member->is.role == ROLE_HOST)
		return member_matches_host(&member->is, record->nqn, &record->ip);
	return member_matches_subsystem(&member->is, record) &&
	       enforce_may_reveal(model, settings, member->zone->group, entry);
}

void enforce_zones_of_entry(const struct model *model, const struct entry *entry, struct vec *zones)
{
	const struct record *record = entry->record;
	enum entry_kind kind = record_kind(record);
	const struct index_link *lists[] = {
		index_first(&model->enforcement.by_nqn[kind], key_str(record->nqn)),
		index_first(&model->enforcement.by_ip[kind], KEY_OF(record->ip))};

	for (size_t i = 0; i < ARRAY_LEN(lists); i++) {
		for (const struct index_link *link = lists[i]; link; link = link->next) {
			const struct active_member *member = link->item;

			if (in_force(member->zone, false) &&
			    matches(model, &model->settings, member, entry))
				vec_push(zones, member->zone);
		}
	}
	vec_sort_unique(zones, order_zones);
}

struct index_link *enforce_candidates(const struct model *model, const struct member *member)
{
	const struct index *indexes =
		member->nqn[0] ? model->registry.by_nqn : model->registry.by_ip;

	return index_first(&indexes[kind_of(member)], key_of(member));
}

void enforce_entries_of(const struct model *model, const struct settings *settings,
			const struct active_member *member, struct vec *entries)
{
	for (struct index_link *link = enforce_candidates(model, &member->is); link;
	     link = link->next)
		if (matches(model, settings, member, link->item))
			vec_push(entries, link->item);
}

static void load_stamps(struct model *model)
{
	sqlite3_stmt *rows = db_query(&model->db,
				      "SELECT group_key, ordinal, name, id, revision"
				      " FROM active_zones JOIN zone_stamps USING (id)",
				      NULL);

	while (db_next(rows)) {
		const struct group *group = zonedb_find_key(model, (uint32_t)db_int(rows, 0));
		const struct stored_zone *zone =
			group ? zoneset_find(&group->zones[ZONE_DB_ACTIVE], db_text(rows, 2),
					     (uint32_t)db_int(rows, 1))
			      : NULL;

		if (zone && zone->enforced) {
			zone->enforced->id = db_int(rows, 3);
			zone->enforced->revision = db_int(rows, 4);
		}
	}
}

void enforce_load(struct model *model)
{
	INDEX_EACH (link, &model->groups.by_active_key) {
		struct group *group = link->item;
		struct staging staging;

		enforce_stage(model, &staging, group, &group->zones[ZONE_DB_ACTIVE]);
		finish(model, &staging, ZONE_RETIRING);
	}
	load_stamps(model);
}

void enforce_free_zones(struct model *model, struct group *group)
{
	INDEX_EACH (link, &group->zones[ZONE_DB_ACTIVE].by_name) {
		const struct stored_zone *zone = link->item;

		if (zone->enforced)
			destroy_zone(&model->enforcement, zone->enforced);
	}
}
