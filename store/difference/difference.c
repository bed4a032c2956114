#include "store/difference/difference.h"

#include <xxhash.h>

#include "common/fiber.h"
#include "store/views/hosts.h"

const struct json_word path_transports[] = {{"rdma", TRTYPE_RDMA},
					    {"fc", TRTYPE_FC},
					    {"tcp", TRTYPE_TCP},
					    {"loop", TRTYPE_LOOP},
					    {NULL, 0}};

struct survey {
	struct comparison of;
	/* For more paths in lists. Gains and losses share the first, unless it is for a person. */
	size_t room, loss_room;
	bool for_person;
	struct index differences;
	struct index
		unzoned; /* struct difference by fabric: a whole page without zoning, counted */
};

/* All that a host's page depends on, on one side. */
struct outlook {
	bool gets_page;
	uint32_t fabric;
	struct vec zones;
};

/* The outlooks, after the change, of the host's other addresses. */
struct siblings {
	struct outlook outlooks[HOST_ADDRESSES_MAX];
	size_t count;
};

struct baseline difference_baseline(const struct state *state)
{
	return (struct baseline){state->counters.revision, state->settings, stage_position(state)};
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
			twin = other->mark == in_kept && registry_are_twins(registry, entry, other);
		}
		if (!twin)
			vec_push(entries, entry);
		if (!other_path && nqns)
			vec_push(nqns, entry->record->nqn);
	}
	if (nqns)
		vec_sort_unique(nqns, vec_order_texts);
}

/* These are summed, since nodes need not list paths in the same order. */
static uint64_t hash_path(const struct entry *entry, enum side side)
{
	struct buf path = {0};

	registry_path_key(&path, entry->record);
	uint64_t hash = XXH3_64bits_withSeed(path.data, path.len, side);
	buf_free(&path);
	return hash;
}

/* As lost if it is on the page before, and else as gained. sign is 1, or -1 to take that back. */
static void count_path(struct difference *difference, const struct entry *entry, enum side side,
		       int sign)
{
	*(side == BEFORE ? &difference->lost_count : &difference->gained_count) += (size_t)sign;
	difference->hash += (uint64_t)sign * hash_path(entry, side);
}

static void count_paths(struct difference *difference, const struct vec *entries, enum side side)
{
	VEC_EACH (const struct entry *, entry, entries) {
		count_path(difference, entry, side, 1);
		fiber_yield();
	}
}

/* A new list of the entries that the host's page shows. */
static struct vec page_of(const struct survey *survey, const struct outlook *outlook,
			  enum side side)
{
	struct vec page = {0};

	if (outlook->gets_page)
		view_subsystems(survey->of.views, survey->of.moments[side], &outlook->zones,
				outlook->fabric, &page);
	view_drop_twins(survey->of.views, &page);
	fiber_yield();
	return page;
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

/* Takes out of nqns those that a sibling's page still has. */
static void drop_reachable(const struct survey *survey, const struct outlook *sibling,
			   struct vec *nqns)
{
	struct registry *registry = survey->of.views->registry;
	struct vec page = page_of(survey, sibling, AFTER);
	uint64_t on_page = ++registry->mark;
	size_t kept = 0;

	VEC_EACH (struct entry *, entry, &page)
		entry->mark = on_page;
	VEC_EACH (char *, nqn, nqns) {
		bool reachable = false;

		INDEX_EACH_KEY (link, &registry->by_nqn[ENTRY_SUBSYSTEM], key_str(nqn))
			reachable |= ((const struct entry *)link->item)->mark == on_page;
		if (!reachable)
			nqns->items[kept++] = nqn;
	}
	nqns->len = kept;
	vec_free(&page);
}

static void compare(struct survey *survey, const struct outlook outlooks[SIDES],
		    const struct siblings *siblings, struct difference *difference)
{
	struct registry *registry = survey->of.views->registry;
	struct vec before = page_of(survey, &outlooks[BEFORE], BEFORE),
		   after = page_of(survey, &outlooks[AFTER], AFTER);

	subtract(registry, &before, &after, &difference->lost, &difference->cut_off);
	if (survey->of.scope == HOSTS_NAMED)
		subtract(registry, &after, &before, &difference->gained, NULL);
	vec_free(&before);
	vec_free(&after);
	for (size_t i = 0; i < siblings->count && difference->cut_off.len; i++)
		drop_reachable(survey, &siblings->outlooks[i], &difference->cut_off);
	count_paths(difference, &difference->lost, BEFORE);
	count_paths(difference, &difference->gained, AFTER);
	size_t *room = survey->for_person ? &survey->loss_room : &survey->room;
	shorten(&difference->cut_off, MAX_OF(*room, DIFFERENCE_NAMES_MIN));
	*room -= MIN_OF(*room,
			shorten(&difference->lost,
				MAX_OF(*room, survey->for_person ? DIFFERENCE_NAMES_MIN : 0)));
	survey->room -= shorten(&difference->gained, survey->room);
}

static bool is_unzoned(const struct survey *survey, const struct outlook outlooks[SIDES],
		       enum side side)
{
	return outlooks[side].gets_page && !survey->of.moments[side].settings->zoning_enabled;
}

static const struct difference *count_unzoned(struct survey *survey,
					      const struct outlook outlooks[SIDES], enum side side)
{
	const uint32_t key[] = {side, outlooks[side].fabric};
	struct difference *whole = index_find(&survey->unzoned, KEY_OF(key));

	if (whole)
		return whole;

	struct vec page = page_of(survey, &outlooks[side], side);
	whole = mem_alloc(sizeof(*whole));
	index_add(&survey->unzoned, &whole->link, whole, KEY_OF(key));
	count_paths(whole, &page, side);
	whole->lost = page;
	return whole;
}

static bool shows_twin_unzoned(const struct views *views, struct moment at, uint32_t fabric,
			       const struct entry *entry)
{
	for (const struct index_link *link = index_siblings(&entry->by_path); link;
	     link = link->next) {
		const struct entry *other = link->item;

		if (lifetime_covers(&other->lifetime, at.revision) &&
		    registry_are_twins(views->registry, entry, other) &&
		    !view_obstacle(views, at, fabric, other).code)
			return true;
	}
	return false;
}

/* Lists the first few of what the host loses when zoning goes on. */
static void sample_losses(struct registry *registry, const struct vec *whole,
			  const struct vec *page, struct difference *difference)
{
	struct vec first = *whole;

	first.len = MIN_OF(first.len, page->len + DIFFERENCE_NAMES_MIN);
	subtract(registry, &first, page, &difference->lost, &difference->cut_off);
	shorten(&difference->lost, DIFFERENCE_NAMES_MIN);
	shorten(&difference->cut_off, DIFFERENCE_NAMES_MIN);
}

/*
 * When zoning goes on or off, one side is the whole fabric for every host. Once no more paths are
 * listed, that side is counted once, and each host costs only its other page.
 */
static void count_against_unzoned(struct survey *survey, const struct outlook outlooks[SIDES],
				  enum side unzoned, struct difference *difference)
{
	const struct difference *whole = count_unzoned(survey, outlooks, unzoned);
	enum side other = unzoned == BEFORE ? AFTER : BEFORE;
	struct vec page = page_of(survey, &outlooks[other], other);

	difference->lost_count = whole->lost_count;
	difference->gained_count = whole->gained_count;
	difference->hash = whole->hash;
	VEC_EACH (const struct entry *, entry, &page) {
		if (shows_twin_unzoned(survey->of.views, survey->of.moments[unzoned],
				       outlooks[unzoned].fabric, entry))
			count_path(difference, entry, unzoned, -1);
		else
			count_path(difference, entry, other, 1);
	}
	if (survey->for_person && unzoned == BEFORE)
		sample_losses(survey->of.views->registry, &whole->lost, &page, difference);
	vec_free(&page);
}

static void fill(struct survey *survey, const struct outlook outlooks[SIDES],
		 const struct siblings *siblings, struct difference *difference)
{
	bool before = is_unzoned(survey, outlooks, BEFORE),
	     after = is_unzoned(survey, outlooks, AFTER);
	bool is_full = survey->for_person
			       ? before != after && !(before ? survey->loss_room : survey->room)
			       : survey->room == 0;

	if (survey->of.scope == HOSTS_NAMED && is_full && (before || after)) {
		count_against_unzoned(survey, outlooks, before ? BEFORE : AFTER, difference);
		if (!survey->for_person || before || !difference->lost_count)
			return;
		difference->gained_count = difference->lost_count = difference->hash = 0;
	}
	compare(survey, outlooks, siblings, difference);
}

static const struct credential *keys_of(const struct survey *survey, const char *nqn,
					enum side side)
{
	return credentials_at(survey->of.views->credentials, nqn,
			      survey->of.moments[side].revision);
}

/* A host is taken to hold its keys, unless it has been getting its page without such a one. */
static bool gets_page(const struct survey *survey, const char *nqn, enum side side)
{
	const struct views *views = survey->of.views;

	/* A host that is named only by its address may be any. */
	if (!nqn[0] || survey->of.scope == HOSTS_CONNECTED)
		return true;

	const struct credential *keys = keys_of(survey, nqn, side);
	if (!keys)
		return !affected_need_keys(&survey->of, side);

	const struct credential *earlier = keys_of(survey, nqn, BEFORE);
	return views->state->old.effects_unforeseen || !credentials_is_new_duty(earlier, keys) ||
	       (!earlier && affected_need_keys(&survey->of, BEFORE)) || !hosts_is_known(views, nqn);
}

static struct outlook outlook_of(const struct survey *survey, const struct affected_host *host,
				 enum side side)
{
	struct moment at = survey->of.moments[side];
	struct outlook outlook = {
		.gets_page = gets_page(survey, host->is.nqn, side),
		.fabric = view_network(at.settings, &host->is.ip, &host->dialled),
	};

	if (at.settings->zoning_enabled)
		active_zones_of_host(&survey->of.views->zones, at, host->is.nqn, &host->is.ip,
				     &outlook.zones);
	return outlook;
}

/* Another address counts only if it is as surely in use as the one that loses a path. */
static void find_siblings(const struct survey *survey, const struct affected_host *host,
			  struct siblings *siblings)
{
	struct affected_host other = *host;
	struct host_addresses addresses;

	siblings->count = 0;
	if (survey->of.views->state->old.hosts_by_address || !host->is.nqn[0])
		return;
	hosts_addresses(survey->of.views, host->is.nqn, &addresses);

	const struct host_address *own = hosts_find_address(&addresses, &host->is.ip);
	for (size_t i = 0; i < addresses.count && !addresses.too_many &&
			   !ip_is_wildcard(&host->is.ip) && host->is.ip.family;
	     i++) {
		if (&addresses.items[i] == own ||
		    (own && addresses.items[i].evidence < own->evidence))
			continue;
		other.is.ip = addresses.items[i].ip;
		other.dialled = addresses.items[i].dialled;
		siblings->outlooks[siblings->count++] = outlook_of(survey, &other, AFTER);
	}
}

static void add_to_key(struct buf *key, const struct outlook *outlook)
{
	buf_u8(key, outlook->gets_page);
	buf_u32(key, outlook->fabric);
	buf_blob(key, outlook->zones.items, outlook->zones.len * sizeof(void *));
}

static const struct difference *difference_for(struct survey *survey,
					       const struct affected_host *host)
{
	struct outlook outlooks[SIDES];
	struct siblings siblings;
	struct buf bytes = {0};

	for (enum side side = 0; side < SIDES; side++) {
		outlooks[side] = outlook_of(survey, host, side);
		add_to_key(&bytes, &outlooks[side]);
	}
	find_siblings(survey, host, &siblings);
	for (size_t i = 0; i < siblings.count; i++)
		add_to_key(&bytes, &siblings.outlooks[i]);

	struct key key = {bytes.data, bytes.len};
	struct difference *difference = index_find(&survey->differences, key);
	if (!difference) {
		difference = mem_alloc(sizeof(*difference));
		index_add(&survey->differences, &difference->link, difference, key);
		fill(survey, outlooks, &siblings, difference);
	}
	vec_free(&outlooks[BEFORE].zones);
	vec_free(&outlooks[AFTER].zones);
	for (size_t i = 0; i < siblings.count; i++)
		vec_free(&siblings.outlooks[i].zones);
	buf_free(&bytes);
	return difference;
}

static void free_differences(struct index *differences)
{
	INDEX_EACH (link, differences) {
		struct difference *difference = link->item;

		index_remove(differences, link);
		vec_free(&difference->gained);
		vec_free(&difference->lost);
		vec_free(&difference->cut_off);
		free(difference);
		fiber_yield();
	}
}

static void survey_hosts(struct views *views, const struct baseline *since, enum host_scope scope,
			 bool for_person, difference_visitor visit, void *context)
{
	struct survey survey = {{views,
				 {{since->revision, &since->settings}, state_now(views->state)},
				 since->position,
				 scope},
				DIFFERENCE_PATHS_MAX,
				DIFFERENCE_LOSSES_MAX,
				for_person};
	struct vec hosts = {0};
	bool wanted = true;

	affected_hosts(&survey.of, &hosts);
	VEC_EACH (struct affected_host *, host, &hosts) {
		const struct difference *difference = wanted ? difference_for(&survey, host) : NULL;

		if (difference && (difference->gained_count || difference->lost_count))
			wanted = visit(context, host, difference);
		free(host);
		fiber_yield();
	}
	vec_free(&hosts);
	free_differences(&survey.differences);
	free_differences(&survey.unzoned);
}

void difference_each(struct views *views, const struct baseline *since, enum host_scope scope,
		     difference_visitor visit, void *context)
{
	survey_hosts(views, since, scope, false, visit, context);
}

void difference_each_for_person(struct views *views, const struct baseline *since,
				difference_visitor visit, void *context)
{
	survey_hosts(views, since, HOSTS_NAMED, true, visit, context);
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
