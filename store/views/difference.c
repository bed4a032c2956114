#include "store/views/difference.h"

#include <xxhash.h>

#include "common/fiber.h"

enum side {
	BEFORE,
	AFTER,
	SIDES
};

struct survey {
	struct views *views;
	struct moment moments[SIDES];
	size_t position;
	enum difference_scope scope;
	size_t room; /* for more paths in lists */
	struct index hosts, differences;
};

/* All that a host's page depends on, on one side. */
struct outlook {
	bool admitted;
	uint32_t fabric;
	struct vec zones;
};

struct baseline difference_baseline(const struct state *state)
{
	return (struct baseline){state->counters.revision, state->settings, stage_position(state)};
}

static void add_host(struct survey *survey, const char *nqn, const struct ip *ip)
{
	const struct peer *peer = presence_find(survey->views->presence, nqn, ip);
	bool connected = peer && peer->node_slots;
	struct host_key room;
	struct key key = host_key(&room, nqn, ip);

	fiber_yield();
	if ((survey->scope == HOSTS_CONNECTED && !connected) || index_find(&survey->hosts, key))
		return;

	struct affected_host *host = mem_alloc(sizeof(*host));
	host->is = room;
	host->connected = connected;
	if (peer)
		host->dialled = peer->dialled;
	index_add(&survey->hosts, &host->link, host, key);
}

/* Adds the known hosts that a member matches, or else the one that it describes. */
static void add_hosts_of(struct survey *survey, const struct member *member)
{
	const struct presence *presence = survey->views->presence;
	struct ip address = member_host_address(member);
	size_t known = 0;

	INDEX_EACH_KEY (link, member->nqn[0] ? &presence->by_nqn : &presence->by_ip,
			member->nqn[0] ? key_str(member->nqn) : KEY_OF(member->ip)) {
		const struct peer *peer = link->item;

		if (member_matches_host(member, peer_nqn(peer), &peer->ip)) {
			add_host(survey, peer_nqn(peer), &peer->ip);
			known++;
		}
	}
	if (survey->scope == HOSTS_CONNECTED)
		return;
	for (const struct index_link *link = active_zones_candidates(&survey->views->zones, member);
	     link; link = link->next) {
		const struct record *record = ((const struct entry *)link->item)->record;

		if (member_matches_host(member, record->nqn, &record->ip)) {
			add_host(survey, record->nqn, &record->ip);
			known++;
		}
	}
	if (!known && survey->scope == HOSTS_NAMED)
		add_host(survey, member->nqn, &address);
}

static void add_everyone(struct survey *survey)
{
	INDEX_EACH (link, &survey->views->presence->by_key)
		add_host(survey, peer_nqn(link->item), &((struct peer *)link->item)->ip);
	INDEX_EACH (link, &survey->views->registry->by_nqn[ENTRY_HOST])
		add_host(survey, index_key(link), &((struct entry *)link->item)->record->ip);
}

/* Only what the change retires can be lost. */
static bool matters(const struct survey *survey, const struct lifetime *lifetime)
{
	return survey->scope == HOSTS_NAMED || lifetime->until;
}

static void add_hosts_in(struct survey *survey, const struct active_zone *zone)
{
	for (size_t i = 0; i < zone->host_count; i++)
		add_hosts_of(survey, &zone->members[i].is);
	fiber_yield();
}

static void follow_zones(struct survey *survey)
{
	struct vec zones = {0};

	if (survey->moments[AFTER].settings->zoning_enabled)
		active_zones_changed(&survey->views->zones, survey->position, &zones);
	VEC_EACH (const struct active_zone *, zone, &zones)
		if (matters(survey, &zone->lifetime))
			add_hosts_in(survey, zone);
	vec_free(&zones);
}

/* Many entries share a zone, whose hosts are added once. */
static void follow_entry(struct survey *survey, const struct entry *entry, struct index *seen)
{
	struct moment at = survey->moments[entry->lifetime.until ? BEFORE : AFTER];
	struct vec zones = {0};

	active_zones_of_entry(&survey->views->zones, at, entry, &zones);
	VEC_EACH (const struct active_zone *, zone, &zones) {
		if (index_first(seen, KEY_OF(zone->serial)))
			continue;
		index_add(seen, mem_alloc(sizeof(struct index_link)), NULL, KEY_OF(zone->serial));
		add_hosts_in(survey, zone);
	}
	vec_free(&zones);
	fiber_yield();
}

static void follow_entries(struct survey *survey)
{
	struct vec entries = {0};
	struct index seen = {0};

	registry_changed(survey->views->registry, survey->position, &entries);
	VEC_EACH (const struct entry *, entry, &entries) {
		if (record_kind(entry->record) == ENTRY_HOST || !matters(survey, &entry->lifetime))
			continue;
		if (!survey->moments[AFTER].settings->zoning_enabled) {
			add_everyone(survey);
			break;
		}
		follow_entry(survey, entry, &seen);
	}
	INDEX_EACH (link, &seen) {
		index_remove(&seen, link);
		free(link);
	}
	vec_free(&entries);
}

static void follow_keys(struct survey *survey)
{
	struct vec nqns = {0};

	credentials_changed(survey->views->credentials, survey->position, &nqns);
	VEC_EACH (const char *, nqn, &nqns)
		add_hosts_of(survey, &(struct member){nqn, .type = member_type_with(FIELD_NQN),
						      .role = ROLE_HOST});
	vec_free(&nqns);
}

static bool hosts_need_keys(const struct survey *survey, enum side side)
{
	return survey->scope != HOSTS_CONNECTED &&
	       survey->moments[side].settings->require_authentication == AUTH_EVERYONE;
}

static void follow_settings(struct survey *survey)
{
	const struct settings *before = survey->moments[BEFORE].settings,
			      *after = survey->moments[AFTER].settings;

	/* Turning zoning off takes no path away. */
	if ((before->zoning_enabled != after->zoning_enabled &&
	     (after->zoning_enabled || survey->scope == HOSTS_NAMED)) ||
	    hosts_need_keys(survey, BEFORE) != hosts_need_keys(survey, AFTER) ||
	    !json_equal(before->fabrics, after->fabrics) ||
	    !json_equal(before->trusted_ddc_nqns, after->trusted_ddc_nqns))
		add_everyone(survey);
}

static int order_texts(const void *a, const void *b)
{
	return strcmp(a, b);
}

/* Appends the entries of from for which kept has no twin, and the NQNs that it lacks entirely. */
static void subtract(struct registry *registry, const struct vec *from, const struct vec *kept,
		     struct vec *entries, struct vec *nqns)
{
	uint64_t in_kept = ++registry->mark;

	VEC_EACH (struct entry *, entry, kept)
		entry->mark = in_kept;
	VEC_EACH (const struct entry *, entry, from) {
		bool twin = entry->mark == in_kept, other_path = twin;

		for (const struct index_link *link = index_siblings(&entry->by_nqn); link && !twin;
		     link = link->next) {
			const struct entry *other = link->item;

			other_path |= other->mark == in_kept;
			twin = other->mark == in_kept && entry_is_twin(entry, other);
		}
		if (!twin)
			vec_push(entries, entry);
		if (!other_path && nqns)
			vec_push(nqns, entry->record->nqn);
	}
	if (nqns)
		vec_sort_unique(nqns, order_texts);
}

/* A sum, since nodes need not list paths in the same order. */
static uint64_t hash_paths(const struct vec *entries, enum side side)
{
	struct buf path = {0};
	uint64_t sum = 0;

	VEC_EACH (const struct entry *, entry, entries) {
		path.len = 0;
		registry_path_key(&path, entry->record);
		sum += XXH3_64bits_withSeed(path.data, path.len, side);
	}
	buf_free(&path);
	return sum;
}

/* Returns how many are left. */
static size_t shorten(struct vec *list, size_t max)
{
	struct vec whole = *list;

	if (whole.len <= max)
		return whole.len;
	*list = (struct vec){0};
	for (size_t i = 0; i < max; i++)
		vec_push(list, whole.items[i]);
	vec_free(&whole);
	return max;
}

static void compare(struct survey *survey, const struct outlook outlooks[SIDES],
		    struct difference *difference)
{
	struct views *views = survey->views;
	struct vec pages[SIDES] = {0};

	for (enum side side = 0; side < SIDES; side++) {
		if (outlooks[side].admitted)
			view_subsystems(views, survey->moments[side], &outlooks[side].zones,
					outlooks[side].fabric, &pages[side]);
		view_drop_twins(views, &pages[side]);
	}
	subtract(views->registry, &pages[BEFORE], &pages[AFTER], &difference->lost,
		 &difference->cut_off);
	if (survey->scope == HOSTS_NAMED) {
		subtract(views->registry, &pages[AFTER], &pages[BEFORE], &difference->gained, NULL);
		difference->hash = hash_paths(&difference->lost, BEFORE) +
				   hash_paths(&difference->gained, AFTER);
	}
	vec_free(&pages[BEFORE]);
	vec_free(&pages[AFTER]);
	difference->lost_count = difference->lost.len;
	difference->gained_count = difference->gained.len;
	shorten(&difference->cut_off, MAX_OF(survey->room, DIFFERENCE_NAMES_MIN));
	survey->room -= shorten(&difference->lost, survey->room);
	survey->room -= shorten(&difference->gained, survey->room);
}

static struct outlook outlook_of(const struct survey *survey, const struct affected_host *host,
				 enum side side)
{
	struct moment at = survey->moments[side];
	struct outlook outlook = {
		/* A host that is named only by its address may be any. */
		.admitted = !hosts_need_keys(survey, side) || !host->is.nqn[0] ||
			    credentials_at(survey->views->credentials, host->is.nqn, at.revision),
		.fabric = settings_fabric_of(at.settings, &host->dialled),
	};

	if (at.settings->zoning_enabled)
		active_zones_of_host(&survey->views->zones, at, host->is.nqn, &host->is.ip,
				     &outlook.zones);
	return outlook;
}

static const struct difference *difference_for(struct survey *survey,
					       const struct affected_host *host)
{
	struct outlook outlooks[SIDES];
	struct buf bytes = {0};

	for (enum side side = 0; side < SIDES; side++) {
		outlooks[side] = outlook_of(survey, host, side);
		buf_u8(&bytes, outlooks[side].admitted);
		buf_u32(&bytes, outlooks[side].fabric);
		buf_blob(&bytes, outlooks[side].zones.items,
			 outlooks[side].zones.len * sizeof(void *));
	}

	struct key key = {bytes.data, bytes.len};
	struct difference *difference = index_find(&survey->differences, key);
	if (!difference) {
		difference = mem_alloc(sizeof(*difference));
		index_add(&survey->differences, &difference->link, difference, key);
		compare(survey, outlooks, difference);
	}
	vec_free(&outlooks[BEFORE].zones);
	vec_free(&outlooks[AFTER].zones);
	buf_free(&bytes);
	return difference;
}

static void survey_free(struct survey *survey)
{
	INDEX_EACH (link, &survey->hosts) {
		index_remove(&survey->hosts, link);
		free(link->item);
		fiber_yield();
	}
	INDEX_EACH (link, &survey->differences) {
		struct difference *difference = link->item;

		index_remove(&survey->differences, link);
		vec_free(&difference->gained);
		vec_free(&difference->lost);
		vec_free(&difference->cut_off);
		free(difference);
		fiber_yield();
	}
}

void difference_each(struct views *views, const struct baseline *since, enum difference_scope scope,
		     difference_visitor visit, void *context)
{
	struct survey survey = {views,
				{{since->revision, &since->settings}, state_now(views->state)},
				since->position,
				scope,
				DIFFERENCE_PATHS_MAX};

	follow_settings(&survey);
	follow_zones(&survey);
	follow_entries(&survey);
	follow_keys(&survey);
	INDEX_EACH (link, &survey.hosts) {
		const struct difference *difference = difference_for(&survey, link->item);

		if ((difference->gained_count || difference->lost_count) &&
		    !visit(context, link->item, difference))
			break;
		fiber_yield();
	}
	survey_free(&survey);
}

json_t *difference_describe(const struct affected_host *host, const struct difference *difference,
			    size_t names_max)
{
	json_t *names = json_array();

	for (size_t i = 0; i < difference->cut_off.len && i < names_max; i++)
		json_array_append_new(names, json_string(difference->cut_off.items[i]));
	return json_pack("{ss? so sb so}", "nqn", host->is.nqn[0] ? host->is.nqn : NULL, "ip",
			 ip_is_wildcard(&host->is.ip) ? json_null() : json_of_ip(&host->is.ip),
			 "connected", host->connected, "loses_last_path_to", names);
}
