#include "store/difference/new_paths.h"

#include "common/fiber.h"
#include "store/views/grants.h"
#include "store/views/hosts.h"

struct search {
	struct views *views;
	struct moment before;
};

static void zones_at_any_address(const struct search *search, const struct affected_host *host,
				 struct vec *zones)
{
	const struct active_zones *active = &search->views->zones;
	struct host_addresses addresses;

	active_zones_of_host(active, search->before, host->is.nqn, &host->is.ip, zones);
	hosts_addresses(search->views, host->is.nqn, &addresses);
	for (size_t i = 0; i < addresses.count; i++)
		active_zones_of_host(active, search->before, host->is.nqn, &addresses.items[i].ip,
				     zones);
	/* A shared NQN may have a path from an address that the list above leaves out. */
	INDEX_EACH_KEY (link, &search->views->presence->by_nqn, key_str(host->is.nqn))
		if (addresses.too_many)
			active_zones_of_host(active, search->before, host->is.nqn,
					     &((const struct attendee *)link->item)->ip, zones);
}

static bool share_any(const struct vec *some, const struct vec *others)
{
	VEC_EACH (const void *, one, some)
		VEC_EACH (const void *, other, others)
			if (one == other)
				return true;
	return false;
}

/* ports are all entries of one subsystem. */
static bool had_a_path(const struct search *search, const struct vec *zones,
		       const struct index_link *ports)
{
	struct vec of_ports = {0};

	for (; ports && zones->len; ports = ports->next)
		if (lifetime_covers(&((const struct entry *)ports->item)->lifetime,
				    search->before.revision))
			active_zones_of_entry(&search->views->zones, search->before, ports->item,
					      &of_ports);
	bool had = share_any(zones, &of_ports);
	vec_free(&of_ports);
	return had;
}

static bool withhold(void *context, const struct affected_host *host,
		     const struct difference *difference)
{
	struct search *search = context;
	struct vec zones = {0};

	if (!host->is.nqn[0])
		return true;
	zones_at_any_address(search, host, &zones);
	VEC_EACH (const struct entry *, gained, &difference->gained) {
		const struct index_link *ports = index_siblings(&gained->by_nqn);

		for (const struct index_link *link = ports; link; link = link->next) {
			const struct entry *entry = link->item;
			const struct agent *agent = agents_of_entry(search->views->agents, entry);

			if (agent_enforces(agent) && !entry->lifetime.until &&
			    grants_cover(search->views, entry) &&
			    !had_a_path(search, &zones, ports))
				withheld_add(search->views, agent, host->is.nqn, entry);
		}
		fiber_yield();
	}
	vec_free(&zones);
	return true;
}

void new_paths_withhold(struct views *views, const struct baseline *since)
{
	struct search search = {views, {since->revision, &since->settings}};
	size_t before = views->withheld.by_path.len;

	if (!views->agents->by_nqn.len || !since->settings.zoning_enabled ||
	    !views->state->settings.zoning_enabled)
		return;
	difference_each(views, since, HOSTS_NAMED, withhold, &search);
	if (views->withheld.by_path.len > before)
		views->state->counters.revision++;
}
