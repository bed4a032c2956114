#include "store/views/impact.h"

/* Stamps the DDCs behind one subsystem member of a zone, whose Host Discovery log follows it. */
static void stamp_owners(struct model *model, const struct active_member *member, bool both_logs)
{
	struct vec entries = {0};
	const char *last = "";

	enforce_entries_of(model, &model->settings, member, &entries);
	VEC_EACH (const struct entry *, entry, &entries) {
		const char *owner = entry_owner(entry);

		if (!owner[0] || owner == last)
			continue;
		last = owner;
		stamps_selector(model, LOG_HOSTS, owner, NULL);
		if (both_logs)
			stamps_selector(model, LOG_DISCOVERY, owner, NULL);
	}
	vec_free(&entries);
}

static void stamp_all_owners(struct model *model, const struct active_zone *zone, bool both_logs)
{
	for (size_t i = zone ? zone->host_count : 0; zone && i < zone->member_count; i++)
		stamp_owners(model, &zone->members[i], both_logs);
}

void impact_entry(struct model *model, const struct entry *entry, bool moved)
{
	bool host = record_kind(entry->record) == ENTRY_HOST;
	struct vec zones = {0};

	stamps_unfiltered(model, host ? LOG_HOSTS : LOG_DISCOVERY);
	/* Turning zoning on stamps everyone, so nothing finer is needed until then. */
	if (!model->settings.zoning_enabled)
		return;
	enforce_zones_of_entry(model, entry, &zones);
	VEC_EACH (struct active_zone *, zone, &zones) {
		if (host)
			stamp_all_owners(model, zone, false);
		else
			stamps_zone(model, zone);
	}
	if (host)
		stamps_selector(model, LOG_HOSTS, entry->record->nqn, NULL);
	else if (moved && zones.len && entry_owner(entry)[0])
		stamps_selector(model, LOG_HOSTS, entry_owner(entry), NULL);
	vec_free(&zones);
}

static bool any_has_role(const struct vec *members, uint8_t role)
{
	VEC_EACH (const struct active_member *, member, members)
		if (member->is.role == role)
			return true;
	return false;
}

static void stamp_members(struct model *model, const struct vec *differing, bool is_new,
			  bool hosts_changed)
{
	VEC_EACH (const struct active_member *, member, differing) {
		struct ip address = member_host_address(&member->is);

		/* The hosts of a new zone are covered by its stamp. */
		if (member->is.role == ROLE_HOST && !is_new)
			stamps_selector(model, LOG_DISCOVERY, member->is.nqn, &address);
		else if (!hosts_changed)
			stamp_owners(model, member, false);
	}
}

void impact_zone(struct model *model, const struct active_zone *before, struct active_zone *after)
{
	struct vec differing = {0};

	enforce_differences(before, after, &differing);
	bool hosts_changed = !before || !after || any_has_role(&differing, ROLE_HOST);
	if (after && (!before || any_has_role(&differing, ROLE_SUBSYSTEM)))
		stamps_zone(model, after);
	if (model->settings.zoning_enabled)
		stamp_members(model, &differing, !before, hosts_changed);
	/* TP8010 8.NEW.4: the subsystems of a zone get F0h when its hosts change. */
	if (hosts_changed && model->settings.zoning_enabled) {
		stamp_all_owners(model, before, true);
		stamp_all_owners(model, after, true);
	}
	vec_free(&differing);
}
