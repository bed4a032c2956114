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

/* ports are all entries of one subsystem. */
static bool had_a_path(const struct search *search, const struct vec *zones,
		       const struct index_link *ports)
{
	for (; ports; ports = ports->next) {
		if (!lifetime_covers(&((const struct entry *)ports->item)->lifetime,
				     search->before.revision))
			continue;
		VEC_EACH (const struct active_zone *, zone, zones)
			if (active_zones_reveals(&search->views->zones, search->before, zone,
						 ports->item))
				return true;
	}
	return false;
}

static void withhold_subsystem(struct search *search, const struct affected_host *host,
			       const struct index_link *ports, struct vec *zones)
{
	bool judged = false;

	for (const struct index_link *link = ports; link; link = link->next) {
		const struct entry *entry = link->item;
		const struct agent *agent = agents_of_entry(search->views->agents, entry);

		if (!agent_enforces(agent) || entry->lifetime.until ||
		    !grants_cover(search->views, entry))
			continue;
		if (!judged && !zones->len)
			zones_at_any_address(search, host, zones);
		if (!judged && had_a_path(search, zones, ports))
			return;
		judged = true;
		withheld_add(search->views, agent, host->is.nqn, entry);
	}
}

static bool withhold(void *context, const struct affected_host *host,
		     const struct difference *difference)
{
	struct search *search = context;
	struct vec zones = {0}, nqns = {0};

	if (!host->is.nqn[0])
		return true;
	VEC_EACH (const struct entry *, gained, &difference->gained)
		vec_push(&nqns, gained->record->nqn);
	vec_sort_unique(&nqns, vec_order_texts);
	VEC_EACH (const char *, nqn, &nqns) {
		withhold_subsystem(search, host,
				   index_first(&search->views->registry->by_nqn[ENTRY_SUBSYSTEM],
					       key_str(nqn)),
				   &zones);
		fiber_yield();
	}
	vec_free(&nqns);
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
