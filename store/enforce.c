#include "store/enforce.h"

#include "store/impact.h"
#include "store/model.h"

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
			   zonegroup_next_member(&definition.members, &decoded[i], NULL);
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

static void link_zone(struct enforcement *enforcement, struct active_zone *zone)
{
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

/* The old zones by name. Each new zone takes out the first that has its name. */
struct pairing {
	struct index old, named;
	struct index_link *links;
};

static void stage_zone(struct model *model, struct staging *staging, struct pairing *pairing,
		       struct zone definition, struct index_link *spare)
{
	struct active_zone *zone = build_zone(staging->group, definition);
	struct key name = key_str(zone_name(&definition));
	struct index_link *link = index_first(&pairing->old, name);
	struct active_zone *old = link ? link->item : NULL;

	zone->ordinal = (uint32_t)index_count(&pairing->named, name);
	index_add(&pairing->named, spare, NULL, name);
	if (link)
		index_remove(&pairing->old, link);
	if (old && same_members(old, zone)) {
		free(zone);
		old->phase = ZONE_LIVE;
		vec_push(&staging->next, old);
		return;
	}
	zone->phase = ZONE_STAGED;
	zone->counterpart = old;
	if (old)
		old->counterpart = zone;
	link_zone(&model->enforcement, zone);
	vec_push(&staging->next, zone);
	vec_push(&staging->changed, zone);
}

void enforce_stage(struct model *model, struct staging *staging, struct group *group,
		   const struct buf *packed)
{
	struct reader zones = zonegroup_open(packed).zones;
	size_t count = group->zones.len + zonegroup_count_zones(packed), used = 0;
	struct pairing pairing = {.links = mem_alloc(count * sizeof(struct index_link))};

	*staging = (struct staging){.group = group};
	VEC_EACH (struct active_zone *, zone, &group->zones) {
		zone->phase = ZONE_RETIRING;
		index_add(&pairing.old, &pairing.links[used++], zone, key_str(zone->name));
	}
	for (struct zone zone; zonegroup_next_zone(&zones, &zone); model_breathe(model))
		stage_zone(model, staging, &pairing, zone, &pairing.links[used++]);
	VEC_EACH (struct active_zone *, zone, &group->zones)
		if (zone->phase == ZONE_RETIRING)
			vec_push(&staging->changed, zone);
	for (size_t i = 0; i < used; i++)
		index_remove(i < group->zones.len ? &pairing.old : &pairing.named,
			     &pairing.links[i]);
	free(pairing.links);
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
	if (losing == ZONE_RETIRING) {
		vec_free(&staging->group->zones);
		staging->group->zones = staging->next;
	} else {
		vec_free(&staging->next);
	}
	model->stamps.hidden = 0;
	VEC_EACH (struct active_zone *, zone, &staging->changed) {
		if (zone->phase == ZONE_GONE)
			destroy_zone(&model->enforcement, zone);
		model_breathe(model);
	}
	vec_free(&staging->changed);
}

void enforce_commit(struct model *model, struct staging *staging)
{
	model->stamps.hidden = model_next_revision(model);
	VEC_EACH (struct active_zone *, zone, &staging->changed) {
		record_change(model, zone);
		model_breathe(model);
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

struct zone_key {
	uint32_t group_key, ordinal;
	char name[ZONE_NAME_MAX + 1];
};

static struct key zone_key(struct zone_key *room, uint64_t group_key, uint64_t ordinal,
			   const char *name)
{
	size_t len = strnlen(name, ZONE_NAME_MAX);

	room->group_key = (uint32_t)group_key;
	room->ordinal = (uint32_t)ordinal;
	memcpy(room->name, name, len);
	return (struct key){room, offsetof(struct zone_key, name) + len};
}

static void load_stamps(struct model *model, const struct vec *zones)
{
	sqlite3_stmt *rows = db_query(&model->db,
				      "SELECT group_key, ordinal, name, id, revision"
				      " FROM active_zones JOIN zone_stamps USING (id)",
				      NULL);
	struct index_link *links = mem_alloc(zones->len * sizeof(*links));
	struct index by_key = {0};
	struct zone_key room;

	VEC_EACH (struct active_zone *, zone, zones)
		index_add(&by_key, &links[by_key.len], zone,
			  zone_key(&room, zone->group->copies[ZONE_DB_ACTIVE].key, zone->ordinal,
				   zone->name));
	while (db_next(rows)) {
		struct active_zone *zone =
			index_find(&by_key, zone_key(&room, db_int(rows, 0), db_int(rows, 1),
						     db_text(rows, 2)));

		if (zone) {
			zone->id = db_int(rows, 3);
			zone->revision = db_int(rows, 4);
		}
	}
	INDEX_EACH (link, &by_key)
		index_remove(&by_key, link);
	free(links);
}

void enforce_load(struct model *model)
{
	struct vec zones = {0};

	INDEX_EACH (link, &model->groups.by_active_key) {
		struct group *group = link->item;
		struct staging staging;

		enforce_stage(model, &staging, group, &group->copies[ZONE_DB_ACTIVE].packed);
		finish(model, &staging, ZONE_RETIRING);
		VEC_EACH (struct active_zone *, zone, &group->zones)
			vec_push(&zones, zone);
	}
	load_stamps(model, &zones);
	vec_free(&zones);
}

void enforce_free_zones(struct model *model, struct group *group)
{
	VEC_EACH (struct active_zone *, zone, &group->zones)
		destroy_zone(&model->enforcement, zone);
	vec_free(&group->zones);
}
