/* The half of active_zones.h that asks. */
#include "store/views/active_zones.h"

#include "store/registry/claims.h"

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
				const struct active_zone *zone, const struct member *member)
{
	const struct group *group = zone->group;

	return member->nqn[0] || zones->state->old.pages_unchecked
		       ? active_zones_group_counts(zones, at, group)
		       : active_zones_trusts(zones, at, group);
}

/* Without found, it ends at the first. */
static bool find_of_host(const struct active_zones *zones, struct moment at, const char *nqn,
			 const struct ip *ip, struct vec *found)
{
	const struct index_link *lists[] = {index_first(&zones->by_nqn[ENTRY_HOST], key_str(nqn)),
					    index_first(&zones->by_ip[ENTRY_HOST], KEY_OF(*ip))};

	for (size_t i = 0; i < ARRAY_LEN(lists); i++)
		EACH_NAMING (it, lists[i]) {
			if (!(lifetime_covers(&it.zone->lifetime, at.revision) &&
			      member_matches_host(it.member, nqn, ip) &&
			      active_zones_member_counts(zones, at, it.zone, it.member)))
				continue;
			if (!found)
				return true;
			vec_push(found, it.zone);
		}
	return false;
}

void active_zones_of_host(const struct active_zones *zones, struct moment at, const char *nqn,
			  const struct ip *ip, struct vec *found)
{
	find_of_host(zones, at, nqn, ip, found);
	vec_sort_unique(found, order_zones);
}

bool active_zones_has_host(const struct active_zones *zones, struct moment at, const char *nqn,
			   const struct ip *ip)
{
	return find_of_host(zones, at, nqn, ip, NULL);
}

/* Without this rule any host could zone itself into the whole fabric. */
bool active_zones_may_reveal(const struct active_zones *zones, struct moment at,
			     const struct group *group, const struct entry *entry)
{
	return active_zones_trusts(zones, at, group) ||
	       strcmp(group->originator, entry_owner(entry)) == 0;
}

static bool rests_on_claimed_address(struct moment at, const struct member *member,
				     const struct entry *entry)
{
	return !member->nqn[0] && at.settings->foreign_paths == FOREIGN_HOLD &&
	       claims_in_doubt(at.settings, entry, MARK_UNPROVEN);
}

struct obstacle active_zones_obstacle(const struct active_zones *zones, struct moment at,
				      const struct active_zone *zone, const struct member *member,
				      const struct entry *entry)
{
	if (!active_zones_may_reveal(zones, at, zone->group, entry))
		return (struct obstacle){"foreign_zonegroup",
					 "was not registered by the ZoneGroup's originator"};
	if (!active_zones_group_counts(zones, at, zone->group))
		return (struct obstacle){"zonegroup_waits",
					 "is in a ZoneGroup that waits for approval"};
	if (claims_is_held(at.settings, entry))
		return OBSTACLE_HELD;
	/* A host would follow it to the array's own log, and so out of the zone. */
	if (!member->nqn[0] && entry->record->subtype == SUBTYPE_REFERRAL &&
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
	if (!member->ip.family && entry->source != SOURCE_ADMIN &&
	    strcmp(member->nqn, NQN_DISCOVERY) == 0 &&
	    !admitted_at(zones->state, entry_owner(entry), at.revision))
		return (struct obstacle){
			"not_admitted",
			"has the well-known NQN, and its registrant waits for approval", true};
	return (struct obstacle){0};
}

static bool matches(const struct active_zones *zones, struct moment at,
		    const struct active_zone *zone, const struct member *member,
		    const struct entry *entry)
{
	const struct record *record = entry->record;

	if (member->role == ROLE_HOST)
		return member_matches_host(member, record->nqn, &record->ip) &&
		       active_zones_member_counts(zones, at, zone, member) &&
		       !rests_on_claimed_address(at, member, entry);
	return member_matches_subsystem(member, record) &&
	       !active_zones_obstacle(zones, at, zone, member, entry).code;
}

/* Without found, it ends at the first. */
static bool find_of_entry(const struct active_zones *zones, struct moment at,
			  const struct entry *entry, struct vec *found)
{
	const struct record *record = entry->record;
	enum entry_kind kind = record_kind(record);
	const struct index_link *lists[] = {index_first(&zones->by_nqn[kind], key_str(record->nqn)),
					    index_first(&zones->by_ip[kind], KEY_OF(record->ip))};

	for (size_t i = 0; i < ARRAY_LEN(lists); i++)
		EACH_NAMING (it, lists[i]) {
			if (!(lifetime_covers(&it.zone->lifetime, at.revision) &&
			      matches(zones, at, it.zone, it.member, entry)))
				continue;
			if (!found)
				return true;
			vec_push(found, it.zone);
		}
	return false;
}

void active_zones_of_entry(const struct active_zones *zones, struct moment at,
			   const struct entry *entry, struct vec *found)
{
	find_of_entry(zones, at, entry, found);
	vec_sort_unique(found, order_zones);
}

bool active_zones_has_entry(const struct active_zones *zones, struct moment at,
			    const struct entry *entry)
{
	return find_of_entry(zones, at, entry, NULL);
}

struct index_link *active_zones_candidates(const struct active_zones *zones,
					   const struct member *member)
{
	const struct index *indexes =
		member->nqn[0] ? zones->registry->by_nqn : zones->registry->by_ip;

	return index_first(&indexes[member_kind(member)], member_key(member));
}

void active_zones_entries_of(const struct active_zones *zones, struct moment at,
			     const struct active_zone *zone, const struct member *member,
			     struct vec *entries)
{
	for (struct index_link *link = active_zones_candidates(zones, member); link;
	     link = link->next)
		if (lifetime_covers(&((struct entry *)link->item)->lifetime, at.revision) &&
		    matches(zones, at, zone, member, link->item))
			vec_push(entries, link->item);
}

bool active_zones_has_entries(const struct active_zones *zones, struct moment at,
			      const struct active_zone *zone, const struct member *member)
{
	for (struct index_link *link = active_zones_candidates(zones, member); link;
	     link = link->next)
		if (lifetime_covers(&((struct entry *)link->item)->lifetime, at.revision) &&
		    matches(zones, at, zone, member, link->item))
			return true;
	return false;
}

static bool part_reveals(const struct active_zones *zones, struct moment at,
			 const struct part_use *use, const struct member *first,
			 const struct entry *entry)
{
	const struct active_member *end = use->part->members + use->part->member_count;

	for (const struct active_member *it = part_seek(use->part, first);
	     it < end && strcmp(it->is.nqn, first->nqn) == 0 &&
	     (first->nqn[0] || ip_equal(&it->is.ip, &first->ip));
	     it++)
		if (matches(zones, at, use->zone, &it->is, entry))
			return true;
	return false;
}

bool active_zones_reveals(const struct active_zones *zones, struct moment at,
			  const struct active_zone *zone, const struct entry *subsystem)
{
	const struct member named = {subsystem->record->nqn, .role = ROLE_SUBSYSTEM},
			    addressed = {"", subsystem->record->ip, .role = ROLE_SUBSYSTEM};

	for (const struct part_use *use = zone->parts; use < zone->parts + zone->part_count; use++)
		if (part_reveals(zones, at, use, &named, subsystem) ||
		    part_reveals(zones, at, use, &addressed, subsystem))
			return true;
	return false;
}

bool active_zones_describe_host(const struct active_zones *zones, const char *nqn,
				const struct ip *ip, struct buf *key)
{
	const struct index_link *lists[] = {index_first(&zones->by_nqn[ENTRY_HOST], key_str(nqn)),
					    index_first(&zones->by_ip[ENTRY_HOST], KEY_OF(*ip))};
	bool shared = false;

	for (size_t i = 0; i < ARRAY_LEN(lists); i++) {
		for (const struct index_link *link = lists[i]; link; link = link->next) {
			const struct active_member *member = link->item;

			if (!member_matches_host(&member->is, nqn, ip))
				continue;
			buf_u64(key, member->part->serial);
			shared |= member->part->block != NULL;
		}
		buf_u64(key, 0);
	}
	return shared;
}
