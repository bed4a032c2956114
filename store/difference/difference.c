#include "store/difference/difference.h"

#include <xxhash.h>

#include "common/fiber.h"
#include "store/difference/candidates.h"
#include "store/views/hosts.h"

/* Of subsystem members. */
#define LARGE_ZONE 64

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
	struct candidates candidates;
	struct index differences;
	struct index bases;	/* struct difference, counted, by the large zones of both sides */
	struct index shortcuts; /* to differences, by the parts that a host is in */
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

static uint64_t mark_entries(struct registry *registry, const struct vec *entries)
{
	uint64_t mark = ++registry->mark;

	VEC_EACH (struct entry *, entry, entries)
		entry->mark = mark;
	return mark;
}

/* Appends the entries of from for which kept has no twin. */
static void subtract(struct registry *registry, const struct vec *from, const struct vec *kept,
		     struct vec *entries)
{
	uint64_t in_kept = mark_entries(registry, kept);

	VEC_EACH (const struct entry *, entry, from) {
		bool twin = entry->mark == in_kept;

		for (const struct index_link *link = index_siblings(&entry->by_path); link && !twin;
		     link = link->next)
			twin = ((const struct entry *)link->item)->mark == in_kept &&
			       registry_are_twins(registry, entry, link->item);
		if (!twin)
			vec_push(entries, entry);
	}
}

static void list_nqns(const struct vec *entries, struct vec *nqns)
{
	VEC_EACH (const struct entry *, entry, entries)
		vec_push(nqns, entry->record->nqn);
	vec_sort_unique(nqns, vec_order_texts);
}

/* Takes out of nqns those of which the page has an entry. */
static void drop_listed(struct registry *registry, const struct vec *page, struct vec *nqns)
{
	uint64_t on_page = mark_entries(registry, page);
	size_t kept = 0;

	VEC_EACH (char *, nqn, nqns) {
		const struct index_link *link =
			index_first(&registry->by_nqn[ENTRY_SUBSYSTEM], key_str(nqn));

		while (link && ((const struct entry *)link->item)->mark != on_page)
			link = link->next;
		if (!link)
			nqns->items[kept++] = nqn;
	}
	nqns->len = kept;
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

static bool shows(const struct survey *survey, const struct outlook *outlook, enum side side,
		  const struct entry *entry)
{
	return outlook->gets_page && view_shows(survey->of.views, survey->of.moments[side],
						&outlook->zones, outlook->fabric, entry);
}

/* A new list of the entries that the host's page shows: all, or those among some. */
static struct vec page_of(const struct survey *survey, const struct outlook *outlook,
			  enum side side, const struct vec *among)
{
	struct vec page = {0};

	for (size_t i = 0; among && i < among->len; i++)
		if (shows(survey, outlook, side, among->items[i]))
			vec_push(&page, among->items[i]);
	if (!among && outlook->gets_page)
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

static bool reaches(const struct survey *survey, const struct outlook *outlook, const char *nqn)
{
	INDEX_EACH_KEY (link, &survey->of.views->registry->by_nqn[ENTRY_SUBSYSTEM], key_str(nqn))
		if (shows(survey, outlook, AFTER, link->item))
			return true;
	return false;
}

/* Takes out of nqns those that the page still has after the change. */
static void drop_reachable(const struct survey *survey, const struct outlook *outlook,
			   struct vec *nqns)
{
	size_t kept = 0;

	if (nqns->len * outlook->zones.len >
	    candidates_page_cost(&survey->of, AFTER, &outlook->zones)) {
		struct vec page = page_of(survey, outlook, AFTER, NULL);

		drop_listed(survey->of.views->registry, &page, nqns);
		vec_free(&page);
		return;
	}
	VEC_EACH (char *, nqn, nqns)
		if (!reaches(survey, outlook, nqn))
			nqns->items[kept++] = nqn;
	nqns->len = kept;
}

static void compare(struct survey *survey, const struct outlook outlooks[SIDES],
		    const struct siblings *siblings, struct difference *difference)
{
	struct registry *registry = survey->of.views->registry;
	struct vec candidates = {0};
	bool is_narrow = outlooks[BEFORE].gets_page == outlooks[AFTER].gets_page &&
			 candidates_find(&survey->candidates, &outlooks[BEFORE].zones,
					 &outlooks[AFTER].zones, &candidates);
	struct vec before = page_of(survey, &outlooks[BEFORE], BEFORE,
				    is_narrow ? &candidates : NULL),
		   after = page_of(survey, &outlooks[AFTER], AFTER, is_narrow ? &candidates : NULL);

	subtract(registry, &before, &after, &difference->lost);
	if (survey->of.scope == HOSTS_NAMED)
		subtract(registry, &after, &before, &difference->gained);
	list_nqns(&difference->lost, &difference->cut_off);
	if (is_narrow)
		drop_reachable(survey, &outlooks[AFTER], &difference->cut_off);
	else if (difference->cut_off.len)
		drop_listed(registry, &after, &difference->cut_off);
	vec_free(&candidates);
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

	struct vec page = page_of(survey, &outlooks[side], side, NULL);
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
	subtract(registry, &first, page, &difference->lost);
	list_nqns(&difference->lost, &difference->cut_off);
	drop_listed(registry, page, &difference->cut_off);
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
	struct vec page = page_of(survey, &outlooks[other], other, NULL);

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

static void add_to_key(struct buf *key, const struct outlook *outlook)
{
	buf_u8(key, outlook->gets_page);
	buf_u32(key, outlook->fabric);
	buf_blob(key, outlook->zones.items, outlook->zones.len * sizeof(void *));
}

/* Adds the paths that differ among some entries, or all, to the counts; or with a sign of -1 takes
 * them back. */
static void count_among(struct survey *survey, const struct outlook outlooks[SIDES],
			const struct vec *among, int sign, struct difference *difference)
{
	struct vec pages[SIDES] = {page_of(survey, &outlooks[BEFORE], BEFORE, among),
				   page_of(survey, &outlooks[AFTER], AFTER, among)};

	for (enum side side = 0; side < SIDES; side++) {
		struct vec only = {0};

		subtract(survey->of.views->registry, &pages[side],
			 &pages[side == BEFORE ? AFTER : BEFORE], &only);
		VEC_EACH (const struct entry *, entry, &only)
			count_path(difference, entry, side, sign);
		vec_free(&only);
	}
	vec_free(&pages[BEFORE]);
	vec_free(&pages[AFTER]);
}

static const struct difference *count_base(struct survey *survey, const struct outlook large[SIDES])
{
	struct buf bytes = {0};

	for (enum side side = 0; side < SIDES; side++)
		add_to_key(&bytes, &large[side]);

	struct difference *base = index_find(&survey->bases, (struct key){bytes.data, bytes.len});
	if (!base) {
		base = mem_alloc(sizeof(*base));
		index_add(&survey->bases, &base->link, base, (struct key){bytes.data, bytes.len});
		count_among(survey, large, NULL, 1, base);
	}
	buf_free(&bytes);
	return base;
}

/*
 * Hosts that share a large zone, and have small ones of their own, all differ. Once no more paths
 * are listed, the large zones are counted once, and each host costs only its small ones.
 */
static bool count_from_base(struct survey *survey, const struct outlook outlooks[SIDES],
			    struct difference *difference)
{
	struct outlook large[SIDES] = {{outlooks[BEFORE].gets_page, outlooks[BEFORE].fabric},
				       {outlooks[AFTER].gets_page, outlooks[AFTER].fabric}};
	struct vec small = {0}, among = {0};

	for (enum side side = 0; side < SIDES; side++)
		VEC_EACH (const struct active_zone *, zone, &outlooks[side].zones)
			vec_push(zone->subsystem_count >= LARGE_ZONE ? &large[side].zones : &small,
				 zone);

	bool fits = small.len && small.len < LARGE_ZONE &&
		    (large[BEFORE].zones.len || large[AFTER].zones.len);
	if (fits) {
		const struct difference *base = count_base(survey, large);

		difference->gained_count = base->gained_count;
		difference->lost_count = base->lost_count;
		difference->hash = base->hash;
		candidates_of_zones(&survey->of, &small, &among);
		count_among(survey, large, &among, -1, difference);
		count_among(survey, outlooks, &among, 1, difference);
	}
	for (enum side side = 0; side < SIDES; side++)
		vec_free(&large[side].zones);
	vec_free(&small);
	vec_free(&among);
	return fits;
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
	} else if (survey->of.scope == HOSTS_NAMED && !survey->room && !before && !after &&
		   count_from_base(survey, outlooks, difference)) {
		/* A person is shown some of each host's losses. */
		if (!survey->for_person || !difference->lost_count)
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
static void find_others(const struct survey *survey, const struct affected_host *host,
			struct host_addresses *others)
{
	struct host_addresses addresses;

	others->count = 0;
	if (survey->of.views->state->old.hosts_by_address || !host->is.nqn[0] ||
	    ip_is_wildcard(&host->is.ip) || !host->is.ip.family)
		return;
	hosts_addresses(survey->of.views, host->is.nqn, &addresses);

	const struct host_address *own = hosts_find_address(&addresses, &host->is.ip);
	for (size_t i = 0; i < addresses.count && !addresses.too_many; i++)
		if (&addresses.items[i] != own &&
		    !(own && addresses.items[i].evidence < own->evidence))
			others->items[others->count++] = addresses.items[i];
}

static void find_siblings(const struct survey *survey, const struct affected_host *host,
			  const struct host_addresses *others, struct siblings *siblings)
{
	struct affected_host other = *host;

	for (siblings->count = 0; siblings->count < others->count; siblings->count++) {
		other.is.ip = others->items[siblings->count].ip;
		other.dialled = others->items[siblings->count].dialled;
		siblings->outlooks[siblings->count] = outlook_of(survey, &other, AFTER);
	}
}

static struct difference *difference_by_zones(struct survey *survey,
					      const struct affected_host *host,
					      const struct host_addresses *others)
{
	struct outlook outlooks[SIDES];
	struct siblings siblings;
	struct buf bytes = {0};

	for (enum side side = 0; side < SIDES; side++) {
		outlooks[side] = outlook_of(survey, host, side);
		add_to_key(&bytes, &outlooks[side]);
	}
	find_siblings(survey, host, others, &siblings);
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

static bool describe_address(const struct survey *survey, const char *nqn, const struct ip *ip,
			     const struct ip *dialled, struct buf *key)
{
	for (enum side side = 0; side < SIDES; side++)
		buf_u32(key, view_network(survey->of.moments[side].settings, ip, dialled));
	return active_zones_describe_host(&survey->of.views->zones, nqn, ip, key);
}

/* The hosts of an alias fare alike, and that is found without listing its zones for each. */
static const struct difference *difference_for(struct survey *survey,
					       const struct affected_host *host)
{
	struct host_addresses others;
	struct buf bytes = {0};
	bool in_alias = false;

	find_others(survey, host, &others);
	if (survey->of.views->zonedb->blocks.len) {
		for (enum side side = 0; side < SIDES; side++)
			buf_u8(&bytes, gets_page(survey, host->is.nqn, side));
		in_alias = describe_address(survey, host->is.nqn, &host->is.ip, &host->dialled,
					    &bytes);
		for (size_t i = 0; i < others.count; i++)
			in_alias |= describe_address(survey, host->is.nqn, &others.items[i].ip,
						     &others.items[i].dialled, &bytes);
	}

	struct key key = {bytes.data, bytes.len};
	struct difference *difference = in_alias ? index_find(&survey->shortcuts, key) : NULL;
	if (!difference) {
		difference = difference_by_zones(survey, host, &others);
		if (in_alias)
			index_add(&survey->shortcuts, mem_alloc(sizeof(struct index_link)),
				  difference, key);
	}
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
	if (hosts.len)
		candidates_init(&survey.candidates, &survey.of);
	VEC_EACH (struct affected_host *, host, &hosts) {
		const struct difference *difference =
			wanted && !fiber_is_cancelled() ? difference_for(&survey, host) : NULL;

		if (difference && (difference->gained_count || difference->lost_count))
			wanted = visit(context, host, difference);
		free(host);
		fiber_yield();
	}
	vec_free(&hosts);
	INDEX_EACH (link, &survey.shortcuts) {
		index_remove(&survey.shortcuts, link);
		free(link);
	}
	candidates_free(&survey.candidates);
	free_differences(&survey.differences);
	free_differences(&survey.bases);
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
