#include "store/views/stamps.h"

#include "common/fiber.h"
#include "store/views/active_zones.h"

#define LEFT_OVER_MAX 100000

struct selector {
	struct stamp stamp;
	struct index_link link; /* by host_key */
	struct list unannounced;
};

/* False if the running command has stamped it already. */
static bool advance(struct state *state, struct stamp *stamp)
{
	if (stamp->revision == state_next_revision(state))
		return false;
	if (stamp->revision <= stage_base(state)) {
		stamp->previous = stamp->revision;
		stage_keep(state, &stamp->revision);
	}
	stamp->revision = state_next_revision(state);
	return true;
}

void stamps_unfiltered(struct stamps *stamps, enum log_kind log)
{
	stamps->state->counters.unfiltered_stamp[log] = state_next_revision(stamps->state);
}

void stamps_zone(struct stamps *stamps, struct active_zone *zone)
{
	if (!advance(stamps->state, &zone->stamp))
		return;
	STATE_WRITE(stamps->state, "REPLACE INTO zone_stamps VALUES (?, ?)", DB_INT(zone->id),
		    DB_INT(zone->stamp.revision));
	if (!list_linked(&zone->unannounced))
		list_append(&stamps->unannounced_zones, &zone->unannounced);
}

void stamps_unfiltered_ncc(struct stamps *stamps)
{
	stamps->state->counters.ncc_stamp = state_next_revision(stamps->state);
}

void stamps_zone_ncc(struct stamps *stamps, struct active_zone *zone)
{
	if (!advance(stamps->state, &zone->ncc_stamp))
		return;
	STATE_WRITE(stamps->state, "REPLACE INTO zone_ncc_stamps VALUES (?, ?)", DB_INT(zone->id),
		    DB_INT(zone->ncc_stamp.revision));
	if (!list_linked(&zone->unannounced))
		list_append(&stamps->unannounced_zones, &zone->unannounced);
}

static void destroy(void *selectors, void *object)
{
	struct selector *selector = object;

	index_remove(selectors, &selector->link);
	list_remove(&selector->unannounced);
	free(selector);
}

static struct selector *obtain(struct stamps *stamps, enum log_kind log, const char *nqn,
			       const struct ip *ip)
{
	struct index *selectors = &stamps->selectors[log];
	struct host_key room;
	struct key key = host_key(&room, nqn, ip);
	struct selector *selector = index_find(selectors, key);

	if (!selector) {
		selector = mem_alloc(sizeof(*selector));
		index_add(selectors, &selector->link, selector, key);
		stage_add(stamps->state, NULL, destroy, selectors, selector);
	}
	if (selector->stamp.revision <= stamps->forgotten[log]) {
		stage_keep(stamps->state, &stamps->counts[log]);
		stamps->counts[log]++;
	}
	return selector;
}

void stamps_selector(struct stamps *stamps, enum log_kind log, const char *nqn, const struct ip *ip)
{
	struct selector *selector = obtain(stamps, log, nqn, ip);

	if (!advance(stamps->state, &selector->stamp))
		return;
	STATE_WRITE(stamps->state, "REPLACE INTO stamps VALUES (?, ?, ?, ?)", DB_INT(log),
		    DB_TEXT(nqn), DB_IP(ip ? ip : &(struct ip){0}),
		    DB_INT(selector->stamp.revision));
	if (!list_linked(&selector->unannounced))
		list_append(&stamps->unannounced_selectors, &selector->unannounced);
}

uint64_t stamps_of_host(const struct stamps *stamps, enum log_kind log, const char *nqn,
			const struct ip *ip)
{
	const struct ip family = {.family = ip->family};
	const char *nqns[] = {nqn, nqn, nqn, ""};
	const struct ip *ips[] = {NULL, ip, &family, ip};
	uint64_t highest = 0;

	for (size_t i = 0; i < ARRAY_LEN(nqns); i++) {
		struct host_key room;
		const struct selector *selector =
			index_find(&stamps->selectors[log], host_key(&room, nqns[i], ips[i]));

		if (selector)
			highest = MAX_OF(highest, stamp_in_force(&selector->stamp, stamps->state));
	}
	return highest;
}

static void destroy_up_to(void *selectors, void *revision)
{
	INDEX_EACH (link, selectors)
		if (((struct selector *)link->item)->stamp.revision <= *(uint64_t *)revision)
			destroy(selectors, link->item);
}

/*
 * A selector's stamp must outlive the zone or entry that caused it, or GENCTR would fall. Stamping
 * everyone makes all of them redundant, at the price of one needless event for each host.
 */
void stamps_bound(struct stamps *stamps, size_t in_use)
{
	struct state *state = stamps->state;

	for (enum log_kind log = 0; log < LOGS; log++) {
		if (stamps->counts[log] <= LEFT_OVER_MAX + 2 * in_use)
			continue;
		stage_keep(state, &stamps->counts[log]);
		stage_keep(state, &stamps->forgotten[log]);
		stamps->counts[log] = 0;
		stamps->forgotten[log] = state_next_revision(state);
		stage_add(state, destroy_up_to, NULL, &stamps->selectors[log],
			  &stamps->forgotten[log]);
		STATE_WRITE(state, "DELETE FROM stamps WHERE log = ?", DB_INT(log));
		state_stamp_everyone(state, log);
	}
}

static void tell(const struct stamps *stamps, const char *nqn, const struct ip *ip)
{
	if (stamps->observer)
		stamps->observer(stamps->context, nqn[0] ? nqn : NULL, ip);
}

static void tell_listed(const struct stamps *stamps, const json_t *nqns)
{
	for (size_t i = 0; i < json_array_size(nqns); i++)
		tell(stamps, json_string_value(json_array_get(nqns, i)), NULL);
}

static bool differ(const uint64_t a[LOGS], const uint64_t b[LOGS])
{
	return memcmp(a, b, LOGS * sizeof(*a)) != 0;
}

void stamps_announce(struct stamps *stamps)
{
	const struct counters *now = &stamps->state->counters;
	const struct settings *settings = &stamps->state->settings;
	bool unfiltered = differ(now->unfiltered_stamp, stamps->announced.unfiltered_stamp) ||
			  now->ncc_stamp != stamps->announced.ncc_stamp;

	if (differ(now->everyone_stamp, stamps->announced.everyone_stamp) ||
	    (unfiltered && !settings->zoning_enabled)) {
		tell(stamps, "", NULL);
	} else if (unfiltered) {
		tell_listed(stamps, settings->all_subsystems_nqns);
		tell_listed(stamps, settings->all_hosts_nqns);
	}
	stamps->announced = *now;

	uint64_t mark = block_new_mark();
	for (struct list *node; (node = list_pop(&stamps->unannounced_zones)); fiber_yield()) {
		const struct active_zone *zone =
			CONTAINER_OF(node, struct active_zone, unannounced);

		EACH_HOST (it, zone, mark)
			tell(stamps, it.member->nqn, &it.member->ip);
	}
	for (struct list *node; (node = list_pop(&stamps->unannounced_selectors)); fiber_yield()) {
		const struct host_key *key = (const void *)index_key(
			&CONTAINER_OF(node, struct selector, unannounced)->link);

		tell(stamps, key->nqn, &key->ip);
	}
}

void stamps_load(struct stamps *stamps)
{
	sqlite3_stmt *rows = db_query(&stamps->state->db, "SELECT * FROM stamps", NULL);

	list_init(&stamps->unannounced_zones);
	list_init(&stamps->unannounced_selectors);
	while (db_next(rows)) {
		struct ip ip = db_ip(rows, 2);

		obtain(stamps, db_int(rows, 0) % LOGS, db_text(rows, 1), &ip)->stamp.revision =
			db_int(rows, 3);
	}
}

void stamps_free(struct stamps *stamps)
{
	for (enum log_kind log = 0; log < LOGS; log++)
		destroy_up_to(&stamps->selectors[log], &(uint64_t){UINT64_MAX});
}
