#include "store/views/impact.h"

#include "store/registry/claims.h"

/* One that is not admitted learns nothing of the zones, not even when they change. */
static bool follows_zones(const struct views *views, const char *owner)
{
	return owner[0] && admitted_at(views->state, owner, state_next_revision(views->state));
}

/* Stamps the DDCs behind one subsystem member of a zone, whose Host Discovery log follows it. */
static void stamp_owners(struct views *views, const struct active_zone *zone,
			 const struct member *member, bool both_logs)
{
	struct vec entries = {0};
	const char *last = "";

	active_zones_entries_of(&views->zones, state_next(views->state), zone, member, &entries);
	VEC_EACH (const struct entry *, entry, &entries) {
		const char *owner = entry_owner(entry);

		if (owner == last || !follows_zones(views, owner))
			continue;
		last = owner;
		stamps_selector(&views->stamps, LOG_HOSTS, owner, NULL);
		if (both_logs)
			stamps_selector(&views->stamps, LOG_DISCOVERY, owner, NULL);
	}
	vec_free(&entries);
}

static void stamp_all_owners(struct views *views, const struct active_zone *zone, bool both_logs,
			     uint64_t mark)
{
	if (!zone)
		return;
	active_zones_prefetch(&views->zones, zone);
	EACH_SUBSYSTEM (it, zone, mark)
		stamp_owners(views, zone, it.member, both_logs);
}

void impact_entry(void *context, const struct entry *entry, bool moved)
{
	struct views *views = context;
	bool host = record_kind(entry->record) == ENTRY_HOST;
	bool ncc_is_private = views->state->settings.ncc_shown_to == NCC_REGISTERED;
	uint64_t mark = host ? block_new_mark() : 0;
	bool only_ncc = !host && !moved && ncc_is_private;
	struct vec zones = {0};

	if (claims_is_held(&views->state->settings, entry))
		return;
	if (only_ncc)
		stamps_unfiltered_ncc(&views->stamps);
	else
		stamps_unfiltered(&views->stamps, host ? LOG_HOSTS : LOG_DISCOVERY);
	/* The host may start or stop being shown NCC. */
	if (moved && ncc_is_private && entry->source == SOURCE_HOST)
		stamps_selector(&views->stamps, LOG_DISCOVERY, entry->record->nqn, NULL);
	/* Turning zoning on stamps everyone, so nothing finer is needed until then. */
	if (!views->state->settings.zoning_enabled)
		return;
	active_zones_of_entry(&views->zones, state_next(views->state), entry, &zones);
	VEC_EACH (struct active_zone *, zone, &zones) {
		if (host)
			stamp_all_owners(views, zone, false, mark);
		else
			(only_ncc ? stamps_zone_ncc : stamps_zone)(&views->stamps, zone);
	}
	if (host)
		stamps_selector(&views->stamps, LOG_HOSTS, entry->record->nqn, NULL);
	else if (moved && zones.len && follows_zones(views, entry_owner(entry)))
		stamps_selector(&views->stamps, LOG_HOSTS, entry_owner(entry), NULL);
	vec_free(&zones);
}

static bool any_has_role(const struct vec *members, uint8_t role)
{
	VEC_EACH (const struct member *, member, members)
		if (member->role == role)
			return true;
	return false;
}

static void stamp_host(struct views *views, const struct active_zone *zone,
		       const struct member *member)
{
	struct ip address = member_host_address(member);

	if (active_zones_member_counts(&views->zones, state_next(views->state), zone, member))
		stamps_selector(&views->stamps, LOG_DISCOVERY, member->nqn, &address);
}

static void stamp_zone(struct views *views, const struct active_zone *before,
		       struct active_zone *after)
{
	uint64_t mark = views->zonedb->change_mark;
	struct vec differing = {0};

	if (before && after) {
		parts_subtract(before, after, &differing);
		parts_subtract(after, before, &differing);
	}

	bool hosts_changed = !before || !after || any_has_role(&differing, ROLE_HOST);
	/* The hosts of a new zone are covered by its stamp. */
	if (after && (!before || any_has_role(&differing, ROLE_SUBSYSTEM)))
		stamps_zone(&views->stamps, after);
	if (!views->state->settings.zoning_enabled) {
		vec_free(&differing);
		return;
	}
	if (before && !after)
		EACH_HOST (it, before, mark)
			stamp_host(views, before, it.member);
	VEC_EACH (const struct member *, member, &differing) {
		if (member->role == ROLE_HOST)
			stamp_host(views, after, member);
		else if (!hosts_changed)
			stamp_owners(views, after, member, false);
	}
	/* TP8010 8.NEW.4: the subsystems of a zone get F0h when its hosts change. */
	if (hosts_changed) {
		stamp_all_owners(views, before, true, mark);
		stamp_all_owners(views, after, true, mark);
	}
	vec_free(&differing);
}

void impact_zone(void *context, const struct group *group, const struct stored_zone *before,
		 struct stored_zone *after)
{
	struct views *views = context;
	struct active_zone *old = before ? before->enforced : NULL;
	struct active_zone *zone = active_zones_replace(&views->zones, group, old, after);

	if (zone == old)
		return;
	if (zone && old && list_linked(&old->unannounced))
		list_append(&views->stamps.unannounced_zones, &zone->unannounced);
	stamp_zone(views, old, zone);
}

static bool has_well_known_entry(const struct registry *registry, const char *owner)
{
	INDEX_EACH_KEY (link, &registry->by_nqn[ENTRY_SUBSYSTEM], key_str(NQN_DISCOVERY))
		if (strcmp(entry_owner(link->item), owner) == 0)
			return true;
	return false;
}

void impact_zones_of_registrant(const struct views *views, const char *nqn, struct vec *zones)
{
	INDEX_EACH_KEY (link, &views->zonedb->by_originator, key_str(nqn))
		INDEX_EACH (zone,
			    &((const struct group *)link->item)->zones[ZONE_DB_ACTIVE].by_name)
			vec_push(zones, ((const struct stored_zone *)zone->item)->enforced);
	if (has_well_known_entry(views->registry, nqn))
		EACH_NAMING (it, index_first(&views->zones.by_nqn[ENTRY_SUBSYSTEM],
					     key_str(NQN_DISCOVERY)))
			vec_push(zones, it.zone);
}

void impact_admission(void *context, const char *nqn)
{
	struct views *views = context;
	uint64_t mark = block_new_mark();
	struct vec zones = {0};

	if (index_first(&views->registry->by_owner, key_str(nqn)) ||
	    agents_find(views->agents, nqn))
		stamps_selector(&views->stamps, LOG_HOSTS, nqn, NULL);
	impact_zones_of_registrant(views, nqn, &zones);
	VEC_EACH (const struct active_zone *, zone, &zones) {
		bool trusted =
			active_zones_trusts(&views->zones, state_next(views->state), zone->group);

		EACH_HOST (it, zone, mark) {
			const struct member *host = it.member;
			struct ip address = member_host_address(host);

			if (host->nqn[0] || trusted)
				stamps_selector(&views->stamps, LOG_DISCOVERY, host->nqn, &address);
		}
		stage_yield(views->state);
	}
	vec_free(&zones);
}
