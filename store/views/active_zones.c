#include "store/views/active_zones.h"

#include "store/registry/claims.h"

static enum entry_kind kind_of(const struct member *member)
{
	return member->role == ROLE_HOST ? ENTRY_HOST : ENTRY_SUBSYSTEM;
}

static struct key key_of(const struct member *member)
{
	return member->nqn[0] ? key_str(member->nqn) : KEY_OF(member->ip);
}

static struct index *index_of(struct active_zones *zones, const struct member *member)
{
	return &(member->nqn[0] ? zones->by_nqn : zones->by_ip)[kind_of(member)];
}

static int order_members(const void *a, const void *b)
{
	return member_order(a, b);
}

/* One allocation holds it all, but for the members' NQNs: those are borrowed from the
 * definition, and from link_zone on from the index. */
static struct active_zone *build_zone(const struct group *group, struct zone definition)
{
	struct member *decoded = mem_alloc((definition.member_count + 1) * sizeof(*decoded));
	size_t name_size = strlen(zone_name(&definition)) + 1;
	struct vec sorted = {0};

	for (size_t i = 0; i < definition.member_count &&
			   packed_next_member(&definition.members, &decoded[i], NULL);
	     i++)
		if (decoded[i].role)
			vec_push(&sorted, &decoded[i]);
	vec_sort_unique(&sorted, order_members);

	struct active_zone *zone =
		mem_alloc(sizeof(*zone) + sorted.len * sizeof(zone->members[0]) + name_size);

	zone->group = group;
	zone->name = memcpy(&zone->members[sorted.len], zone_name(&definition), name_size);
	VEC_EACH (const struct member *, member, &sorted) {
		struct active_member *copy = &zone->members[zone->member_count++];

		*copy = (struct active_member){.is = *member, .zone = zone};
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
		__builtin_prefetch(zone->members[zone->host_count + i].is.nqn);
	for (size_t i = 0; i < count; i++)
		keys[i] = key_str(zone->members[zone->host_count + i].is.nqn);
	index_prefetch(by_nqn, keys, count);
}

void active_zones_prefetch(const struct active_zones *zones, const struct active_zone *zone)
{
	prefetch_subsystems(&zones->registry->by_nqn[ENTRY_SUBSYSTEM], zone);
}

static void link_zone(struct active_zones *zones, struct active_zone *zone)
{
	prefetch_subsystems(&zones->by_nqn[ENTRY_SUBSYSTEM], zone);
	zone->serial = ++zones->last_serial;
	zones->member_count += zone->member_count;
	for (size_t i = 0; i < zone->member_count; i++) {
		struct active_member *member = &zone->members[i];

		index_add(index_of(zones, &member->is), &member->link, member, key_of(&member->is));
		member->is.nqn = member->is.nqn[0] ? index_key(&member->link) : "";
	}
}

static void destroy_zone(void *zones, void *object)
{
	struct active_zone *zone = object;

	for (size_t i = 0; i < zone->member_count; i++)
		index_remove(index_of(zones, &zone->members[i].is), &zone->members[i].link);
	list_remove(&zone->unannounced);
	free(zone);
}

void active_zones_compare(const struct active_zone *a, const struct active_zone *b,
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

static void save_zone(struct state *state, const struct active_zone *zone, uint32_t ordinal)
{
	struct buf members = {0};

	for (size_t i = 0; i < zone->member_count; i++) {
		member_describe(&members, &zone->members[i].is);
		buf_u8(&members, '\n');
	}
	STATE_WRITE(state, "REPLACE INTO active_zones VALUES (?, ?, ?, ?, ?)", DB_INT(zone->id),
		    DB_INT(zone->group->copies[ZONE_DB_ACTIVE].key), DB_TEXT(zone->name),
		    DB_INT(ordinal), DB_TEXT(buf_text(&members)));
	buf_free(&members);
}

static void retire_zone(struct active_zones *zones, struct active_zone *zone, bool replaced)
{
	zones->member_count -= zone->member_count;
	if (!replaced) {
		STATE_WRITE(zones->state, "DELETE FROM active_zones WHERE id = ?",
			    DB_INT(zone->id));
		STATE_WRITE(zones->state, "DELETE FROM zone_stamps WHERE id = ?", DB_INT(zone->id));
		if (zone->ncc_stamp.revision)
			STATE_WRITE(zones->state, "DELETE FROM zone_ncc_stamps WHERE id = ?",
				    DB_INT(zone->id));
	}
	stage_retire(zones->state, &zone->lifetime, destroy_zone, zones, zone);
}

struct active_zone *active_zones_replace(struct active_zones *zones, const struct group *group,
					 struct active_zone *old, struct stored_zone *next)
{
	struct state *state = zones->state;
	struct active_zone *zone =
		next->place == PLACE_GONE ? NULL : build_zone(group, stored_zone_open(next));

	if (old && zone && same_members(old, zone)) {
		free(zone);
		return next->enforced = old;
	}
	stage_keep(state, &zones->member_count);
	if (zone) {
		zone->id = old ? old->id : ++state->counters.last_zone;
		zone->stamp = old ? old->stamp : (struct stamp){0};
		zone->ncc_stamp = old ? old->ncc_stamp : (struct stamp){0};
		stage_create(state, &zone->lifetime, destroy_zone, zones, zone);
		link_zone(zones, zone);
		active_zones_prefetch(zones, zone);
		if (!state->stage.preview)
			save_zone(state, zone, next->ordinal);
	}
	if (old)
		retire_zone(zones, old, zone);
	return next->enforced = zone;
}

void active_zones_changed(const struct active_zones *zones, size_t position, struct vec *found)
{
	stage_objects(zones->state, position, destroy_zone, found);
}

static int order_zones(const void *a, const void *b)
{
	return ORDER_OF(((const struct active_zone *)a)->serial,
			((const struct active_zone *)b)->serial);
}

bool active_zones_trusts(const struct active_zones *zones, struct moment at,
			 const struct group *group)
{
	return strcmp(group->originator, zones->state->nqn) == 0 ||
	       settings_lists(at.settings->trusted_ddc_nqns, group->originator);
}

bool active_zones_group_counts(const struct active_zones *zones, struct moment at,
			       const struct group *group)
{
	return strcmp(group->originator, zones->state->nqn) == 0 ||
	       admitted_at(zones->state, group->originator, at.revision);
}

/* By naming a subnet's addresses one by one, a DDC could find every host, and enter its page. */
bool active_zones_member_counts(const struct active_zones *zones, struct moment at,
				const struct active_member *member)
{
	const struct group *group = member->zone->group;

	return member->is.nqn[0] || zones->state->old.pages_unchecked
		       ? active_zones_group_counts(zones, at, group)
		       : active_zones_trusts(zones, at, group);
}

void active_zones_of_host(const struct active_zones *zones, struct moment at, const char *nqn,
			  const struct ip *ip, struct vec *found)
{
	const struct index_link *lists[] = {index_first(&zones->by_nqn[ENTRY_HOST], key_str(nqn)),
					    index_first(&zones->by_ip[ENTRY_HOST], KEY_OF(*ip))};

	for (size_t i = 0; i < ARRAY_LEN(lists); i++) {
		for (const struct index_link *link = lists[i]; link; link = link->next) {
			const struct active_member *member = link->item;

			if (lifetime_covers(&member->zone->lifetime, at.revision) &&
			    member_matches_host(&member->is, nqn, ip) &&
			    active_zones_member_counts(zones, at, member))
				vec_push(found, member->zone);
		}
	}
	vec_sort_unique(found, order_zones);
}

/* Without this rule any host could zone itself into the whole fabric. */
bool active_zones_may_reveal(const struct active_zones *zones, struct moment at,
			     const struct group *group, const struct entry *entry)
{
	return active_zones_trusts(zones, at, group) ||
	       strcmp(group->originator, entry_owner(entry)) == 0;
}

static bool rests_on_claimed_address(struct moment at, const struct active_member *member,
				     const struct entry *entry)
{
	return !member->is.nqn[0] && at.settings->foreign_paths == FOREIGN_HOLD &&
	       claims_in_doubt(at.settings, entry, MARK_UNPROVEN);
}

struct obstacle active_zones_obstacle(const struct active_zones *zones, struct moment at,
				      const struct active_member *member, const struct entry *entry)
{
	if (!active_zones_may_reveal(zones, at, member->zone->group, entry))
		return (struct obstacle){"foreign_zonegroup",
					 "was not registered by the ZoneGroup's originator"};
	if (!active_zones_group_counts(zones, at, member->zone->group))
		return (struct obstacle){"zonegroup_waits",
					 "is in a ZoneGroup that waits for approval"};
	if (claims_is_held(at.settings, entry))
		return OBSTACLE_HELD;
	/* A host would follow it to the array's own log, and so out of the zone. */
	if (!member->is.nqn[0] && entry->record->subtype == SUBTYPE_REFERRAL &&
	    entry->source != SOURCE_ADMIN && !zones->state->old.pages_unchecked)
		return (struct obstacle){
			"referral",
			"is a DDC's referral, which only a member with its NQN matches"};
	if (rests_on_claimed_address(at, member, entry))
		return (struct obstacle){"unproven_address",
					 "is at another registrant's address, so a member must "
					 "name its NQN until it is approved",
					 true};
	/* Nobody holds that NQN, so anyone could send the zone's hosts to a log of their own. */
	if (!member->is.ip.family && entry->source != SOURCE_ADMIN &&
	    strcmp(member->is.nqn, NQN_DISCOVERY) == 0 &&
	    !admitted_at(zones->state, entry_owner(entry), at.revision))
		return (struct obstacle){
			"not_admitted",
			"has the well-known NQN, and its registrant waits for approval", true};
	return (struct obstacle){0};
}

static bool matches(const struct active_zones *zones, struct moment at,
		    const struct active_member *member, const struct entry *entry)
{
	const struct record *record = entry->record;

	if (member->is.role == ROLE_HOST)
		return member_matches_host(&member->is, record->nqn, &record->ip) &&
		       active_zones_member_counts(zones, at, member) &&
		       !rests_on_claimed_address(at, member, entry);
	return member_matches_subsystem(&member->is, record) &&
	       !active_zones_obstacle(zones, at, member, entry).code;
}

void active_zones_of_entry(const struct active_zones *zones, struct moment at,
			   const struct entry *entry, struct vec *found)
{
	const struct record *record = entry->record;
	enum entry_kind kind = record_kind(record);
	const struct index_link *lists[] = {index_first(&zones->by_nqn[kind], key_str(record->nqn)),
					    index_first(&zones->by_ip[kind], KEY_OF(record->ip))};

	for (size_t i = 0; i < ARRAY_LEN(lists); i++) {
		for (const struct index_link *link = lists[i]; link; link = link->next) {
			const struct active_member *member = link->item;

			if (lifetime_covers(&member->zone->lifetime, at.revision) &&
			    matches(zones, at, member, entry))
				vec_push(found, member->zone);
		}
	}
	vec_sort_unique(found, order_zones);
}

struct index_link *active_zones_candidates(const struct active_zones *zones,
					   const struct member *member)
{
	const struct index *indexes =
		member->nqn[0] ? zones->registry->by_nqn : zones->registry->by_ip;

	return index_first(&indexes[kind_of(member)], key_of(member));
}

void active_zones_entries_of(const struct active_zones *zones, struct moment at,
			     const struct active_member *member, struct vec *entries)
{
	for (struct index_link *link = active_zones_candidates(zones, &member->is); link;
	     link = link->next)
		if (lifetime_covers(&((struct entry *)link->item)->lifetime, at.revision) &&
		    matches(zones, at, member, link->item))
			vec_push(entries, link->item);
}

#define SELECT_STAMPS(table)                                                                       \
	"SELECT group_key, ordinal, name, id, revision FROM active_zones JOIN " table " USING "    \
	"(id)"

static void load_stamps(const struct zonedb *zonedb, bool of_ncc)
{
	sqlite3_stmt *rows = db_query(
		&zonedb->state->db,
		of_ncc ? SELECT_STAMPS("zone_ncc_stamps") : SELECT_STAMPS("zone_stamps"), NULL);

	while (db_next(rows)) {
		const struct group *group = zonedb_find_key(zonedb, (uint32_t)db_int(rows, 0));
		const struct stored_zone *zone =
			group ? zoneset_find(&group->zones[ZONE_DB_ACTIVE], db_text(rows, 2),
					     (uint32_t)db_int(rows, 1))
			      : NULL;

		if (zone && zone->enforced) {
			zone->enforced->id = db_int(rows, 3);
			(of_ncc ? &zone->enforced->ncc_stamp : &zone->enforced->stamp)->revision =
				db_int(rows, 4);
		}
	}
}

void active_zones_load(struct active_zones *zones, const struct zonedb *zonedb)
{
	INDEX_EACH (link, &zonedb->by_active_key) {
		const struct group *group = link->item;

		VEC_EACH (struct stored_zone *, zone,
			  zoneset_order(&group->zones[ZONE_DB_ACTIVE])) {
			zone->enforced = build_zone(group, stored_zone_open(zone));
			link_zone(zones, zone->enforced);
		}
	}
	load_stamps(zonedb, false);
	load_stamps(zonedb, true);
}

void active_zones_free(struct active_zones *zones, const struct zonedb *zonedb)
{
	INDEX_EACH (link, &zonedb->by_active_key)
		INDEX_EACH (zone, &((struct group *)link->item)->zones[ZONE_DB_ACTIVE].by_name)
			destroy_zone(zones, ((struct stored_zone *)zone->item)->enforced);
}
