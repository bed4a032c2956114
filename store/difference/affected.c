#include "store/difference/affected.h"

#include "common/fiber.h"
#include "store/views/impact.h"

struct search {
	const struct comparison *comparison;
	uint64_t mark;
	struct index hosts;
};

bool affected_need_keys(const struct comparison *comparison, enum side side)
{
	return comparison->scope != HOSTS_CONNECTED &&
	       comparison->moments[side].settings->require_authentication == AUTH_EVERYONE;
}

static void add_host(struct search *search, const char *nqn, const struct ip *ip)
{
	const struct attendee *attendee =
		presence_find(search->comparison->views->presence, nqn, ip);
	bool connected = attendee && attendee->node_slots;
	struct host_key room;
	struct key key = host_key(&room, nqn, ip);

	fiber_yield();
	if (fiber_is_cancelled() || (search->comparison->scope == HOSTS_CONNECTED && !connected) ||
	    index_find(&search->hosts, key))
		return;

	struct affected_host *host = mem_alloc(sizeof(*host));
	host->is = room;
	host->connected = connected;
	if (attendee)
		host->dialled = attendee->dialled;
	index_add(&search->hosts, &host->link, host, key);
}

/* Adds the known hosts that a member matches, or else the one that it describes. */
static void add_hosts_of(struct search *search, const struct member *member)
{
	const struct presence *presence = search->comparison->views->presence;
	struct ip address = member_host_address(member);
	size_t known = 0;

	INDEX_EACH_KEY (link, member->nqn[0] ? &presence->by_nqn : &presence->by_ip,
			member->nqn[0] ? key_str(member->nqn) : KEY_OF(member->ip)) {
		const struct attendee *attendee = link->item;

		if (member_matches_host(member, attendee_nqn(attendee), &attendee->ip)) {
			add_host(search, attendee_nqn(attendee), &attendee->ip);
			known++;
		}
	}
	if (search->comparison->scope == HOSTS_CONNECTED)
		return;
	for (const struct index_link *link =
		     active_zones_candidates(&search->comparison->views->zones, member);
	     link; link = link->next) {
		const struct record *record = ((const struct entry *)link->item)->record;

		if (member_matches_host(member, record->nqn, &record->ip)) {
			add_host(search, record->nqn, &record->ip);
			known++;
		}
	}
	if (!known && search->comparison->scope == HOSTS_NAMED)
		add_host(search, member->nqn, &address);
}

static void add_everyone(struct search *search)
{
	INDEX_EACH (link, &search->comparison->views->presence->by_key)
		add_host(search, attendee_nqn(link->item), &((struct attendee *)link->item)->ip);
	INDEX_EACH (link, &search->comparison->views->registry->by_nqn[ENTRY_HOST])
		add_host(search, index_key(link), &((struct entry *)link->item)->record->ip);
}

/* Only what the change retires can be lost. */
static bool matters(const struct search *search, const struct lifetime *lifetime)
{
	return search->comparison->scope == HOSTS_NAMED || lifetime->until;
}

static void add_hosts_in(struct search *search, const struct active_zone *zone)
{
	EACH_HOST (it, zone, search->mark)
		add_hosts_of(search, it.member);
	fiber_yield();
}

/* Returns false, and adds nobody, if the two differ in a subsystem. */
static bool add_differing_hosts(struct search *search, const struct active_zone *before,
				const struct active_zone *after)
{
	struct vec differing = {0};
	bool only_hosts = true;

	parts_subtract(before, after, &differing);
	if (search->comparison->scope == HOSTS_NAMED)
		parts_subtract(after, before, &differing);
	VEC_EACH (const struct member *, member, &differing)
		only_hosts &= member->role == ROLE_HOST;
	for (size_t i = 0; only_hosts && i < differing.len; i++)
		add_hosts_of(search, differing.items[i]);
	vec_free(&differing);
	fiber_yield();
	return only_hosts;
}

int affected_order_versions(const void *a, const void *b)
{
	const struct active_zone *left = a, *right = b;

	return left->id != right->id ? ORDER_OF(left->id, right->id)
				     : ORDER_OF(left->serial, right->serial);
}

/* Keeps the versions that exist at one of the two moments, each zone's earlier before its later. */
static void pair_versions(const struct comparison *comparison, struct vec *zones)
{
	size_t kept = 0;

	VEC_EACH (struct active_zone *, zone, zones)
		if (lifetime_covers(&zone->lifetime, comparison->moments[BEFORE].revision) ||
		    !zone->lifetime.until)
			zones->items[kept++] = zone;
	zones->len = kept;
	vec_sort_unique(zones, affected_order_versions);
}

static void follow_zones(struct search *search)
{
	const struct comparison *comparison = search->comparison;
	bool pairs = !comparison->views->state->old.whole_zones_affected;
	struct vec zones = {0};

	if (comparison->moments[AFTER].settings->zoning_enabled)
		active_zones_changed(&comparison->views->zones, comparison->position, &zones);
	if (pairs)
		pair_versions(comparison, &zones);
	for (size_t i = 0; i < zones.len; i++) {
		const struct active_zone *zone = zones.items[i],
					 *next = i + 1 < zones.len ? zones.items[i + 1] : NULL;

		if (pairs && next && next->id == zone->id &&
		    add_differing_hosts(search, zone, next))
			i++;
		else if (matters(search, &zone->lifetime))
			add_hosts_in(search, zone);
	}
	vec_free(&zones);
}

/* Many entries share a zone, whose hosts are added once. */
static void follow_entry(struct search *search, const struct entry *entry, struct index *seen)
{
	struct moment at = search->comparison->moments[entry->lifetime.until ? BEFORE : AFTER];
	struct vec zones = {0};

	active_zones_of_entry(&search->comparison->views->zones, at, entry, &zones);
	VEC_EACH (const struct active_zone *, zone, &zones) {
		if (index_first(seen, KEY_OF(zone->serial)))
			continue;
		index_add(seen, mem_alloc(sizeof(struct index_link)), NULL, KEY_OF(zone->serial));
		add_hosts_in(search, zone);
	}
	vec_free(&zones);
	fiber_yield();
}

/* Takes entries. */
static void follow_entries(struct search *search, struct vec *entries)
{
	struct index seen = {0};

	VEC_EACH (const struct entry *, entry, entries) {
		if (record_kind(entry->record) == ENTRY_HOST || !matters(search, &entry->lifetime))
			continue;
		if (!search->comparison->moments[AFTER].settings->zoning_enabled) {
			add_everyone(search);
			break;
		}
		follow_entry(search, entry, &seen);
	}
	INDEX_EACH (link, &seen) {
		index_remove(&seen, link);
		free(link);
	}
	vec_free(entries);
}

static void follow_keys(struct search *search)
{
	struct vec nqns = {0};

	credentials_changed(search->comparison->views->credentials, search->comparison->position,
			    &nqns);
	VEC_EACH (const char *, nqn, &nqns)
		add_hosts_of(search, &(struct member){nqn, .type = member_type_with(FIELD_NQN),
						      .role = ROLE_HOST});
	vec_free(&nqns);
}

static void follow_admissions(struct search *search)
{
	const struct views *views = search->comparison->views;
	struct vec nqns = {0}, zones = {0};

	admitted_changed(views->state, search->comparison->position, &nqns);
	VEC_EACH (const char *, nqn, &nqns)
		impact_zones_of_registrant(views, nqn, &zones);
	VEC_EACH (const struct active_zone *, zone, &zones)
		add_hosts_in(search, zone);
	vec_free(&nqns);
	vec_free(&zones);
}

static void follow_settings(struct search *search)
{
	const struct settings *before = search->comparison->moments[BEFORE].settings,
			      *after = search->comparison->moments[AFTER].settings;

	/* Turning zoning off takes no path away. */
	if ((before->zoning_enabled != after->zoning_enabled &&
	     (after->zoning_enabled || search->comparison->scope == HOSTS_NAMED)) ||
	    affected_need_keys(search->comparison, BEFORE) !=
		    affected_need_keys(search->comparison, AFTER) ||
	    before->foreign_paths != after->foreign_paths ||
	    !json_equal(before->fabrics, after->fabrics) ||
	    !json_equal(before->trusted_ddc_nqns, after->trusted_ddc_nqns))
		add_everyone(search);
}

static int order_hosts(const void *a, const void *b)
{
	const struct host_key *left = &((const struct affected_host *)a)->is,
			      *right = &((const struct affected_host *)b)->is;
	int order = strcmp(left->nqn, right->nqn);

	return order ? order : memcmp(&left->ip, &right->ip, sizeof(left->ip));
}

static void take_hosts(struct search *search, struct vec *hosts)
{
	INDEX_EACH (link, &search->hosts) {
		index_remove(&search->hosts, link);
		vec_push(hosts, link->item);
		fiber_yield();
	}
	vec_sort_unique(hosts, order_hosts);
}

void affected_hosts(const struct comparison *comparison, struct vec *hosts)
{
	struct search search = {comparison, block_new_mark()};
	struct vec entries = {0};

	follow_settings(&search);
	follow_zones(&search);
	registry_changed(comparison->views->registry, comparison->position, &entries);
	follow_entries(&search, &entries);
	follow_keys(&search);
	follow_admissions(&search);
	take_hosts(&search, hosts);
}

void affected_by_subsystem(const struct comparison *comparison, const char *nqn, struct vec *hosts)
{
	struct search search = {comparison, block_new_mark()};
	struct vec entries = {0};

	INDEX_EACH_KEY (link, &comparison->views->registry->by_nqn[ENTRY_SUBSYSTEM], key_str(nqn))
		vec_push(&entries, link->item);
	follow_entries(&search, &entries);
	take_hosts(&search, hosts);
}
