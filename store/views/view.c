#include "store/views/view.h"

#include <stdio.h>

#include "common/text.h"
#include "store/registry/claims.h"

#define OWN_ASQSZ 128

/* The first byte of a page's cache key. */
enum page_type {
	PAGE_ZONED,
	PAGE_UNFILTERED,
	PAGE_HOSTS_OF,
	PAGE_ALL_HOSTS,
	PAGE_OWN
};

bool view_is_privileged(const struct views *views, const struct viewer *viewer, enum log_kind log)
{
	const struct settings *settings = &views->state->settings;

	return settings_lists(log == LOG_HOSTS ? settings->all_hosts_nqns
					       : settings->all_subsystems_nqns,
			      viewer->nqn);
}

/* SPDK's host deletes a disk whose entry changes in any byte, and never registers. */
static bool is_shown_ncc(const struct views *views, const struct viewer *viewer, enum log_kind log,
			 bool all)
{
	if (views->state->settings.ncc_shown_to == NCC_EVERYONE || log == LOG_HOSTS || all)
		return true;
	INDEX_EACH_KEY (link, &views->registry->by_nqn[ENTRY_HOST], key_str(viewer->nqn)) {
		const struct entry *entry = link->item;

		if (entry->source == SOURCE_HOST &&
		    lifetime_covers(&entry->lifetime, views->state->counters.revision))
			return true;
	}
	return false;
}

static uint64_t revision_of_zones(const struct views *views, const struct vec *zones, bool with_ncc)
{
	uint64_t revision = views->state->counters.everyone_stamp[LOG_DISCOVERY];

	VEC_EACH (const struct active_zone *, zone, zones) {
		revision = MAX_OF(revision, stamp_in_force(&zone->stamp, views->state));
		if (with_ncc)
			revision = MAX_OF(revision, stamp_in_force(&zone->ncc_stamp, views->state));
	}
	return revision;
}

static uint64_t revision_of_all(const struct views *views, enum log_kind log, bool with_ncc)
{
	const struct counters *counters = &views->state->counters;
	uint64_t revision = MAX_OF(counters->everyone_stamp[log], counters->unfiltered_stamp[log]);

	return with_ncc && log == LOG_DISCOVERY ? MAX_OF(revision, counters->ncc_stamp) : revision;
}

uint64_t view_genctr(const struct views *views, const struct viewer *viewer, enum log_kind log,
		     bool all)
{
	const struct settings *settings = &views->state->settings;
	uint64_t shared = views->state->counters.everyone_stamp[log];
	bool with_ncc = is_shown_ncc(views, viewer, log, all);
	struct vec zones = {0};

	if (all || !settings->zoning_enabled) {
		shared = revision_of_all(views, log, with_ncc);
		if (all || log == LOG_HOSTS || settings->ncc_shown_to == NCC_EVERYONE)
			return shared;
	} else if (log == LOG_DISCOVERY) {
		active_zones_of_host(&views->zones, state_now(views->state), viewer->nqn,
				     &viewer->ip, &zones);
		shared = revision_of_zones(views, &zones, with_ncc);
		vec_free(&zones);
	}
	uint64_t own = stamps_of_host(&views->stamps, log, viewer->nqn, &viewer->ip);
	return MAX_OF(shared, own);
}

static void all_entries(const struct views *views, struct moment at, enum entry_kind kind,
			struct vec *entries)
{
	LIST_EACH (node, &views->registry->entries[kind]) {
		const struct entry *entry = CONTAINER_OF(node, struct entry, order);

		if (lifetime_covers(&entry->lifetime, at.revision))
			vec_push(entries, entry);
	}
}

/* A host whose address is not known is given the benefit of the doubt. */
uint32_t view_network(const struct settings *settings, const struct ip *ip,
		      const struct ip *dialled)
{
	bool remote = ip->family != IP_NONE && !ip_is_wildcard(ip) && !ip_is_loopback(ip);

	return settings_fabric_of(settings, dialled) | (remote ? NETWORK_REMOTE : 0);
}

struct obstacle view_obstacle(const struct views *views, struct moment at, uint32_t network,
			      const struct entry *entry)
{
	const struct record *record = entry->record;

	if (!settings_offers(at.settings, network & ~NETWORK_REMOTE, &record->ip))
		return (struct obstacle){"other_fabric", "is on another fabric"};
	if (views->state->old.pages_unchecked)
		return (struct obstacle){0};
	if (claims_is_held(at.settings, entry))
		return OBSTACLE_HELD;
	if (entry->marks & MARK_DRAINED)
		return (struct obstacle){"drained", "is drained; see 'cdcctl drains'"};
	if (record_flaw(record))
		return (struct obstacle){"bad_address", "has an address that no host can dial"};
	if ((network & NETWORK_REMOTE) && ip_is_loopback(&record->ip))
		return (struct obstacle){"loopback", "is on loopback, and the host is not"};
	if (record->trtype == TRTYPE_TCP &&
	    nodes_listen_at(views->nodes, &(struct endpoint){record->ip, record->port}))
		return (struct obstacle){"leads_to_cdc", "is the CDC itself"};
	return (struct obstacle){0};
}

static void drop_obstructed(const struct views *views, struct moment at, uint32_t network,
			    struct vec *entries)
{
	size_t kept = 0;

	VEC_EACH (struct entry *, entry, entries)
		if (!view_obstacle(views, at, network, entry).code)
			entries->items[kept++] = entry;
	entries->len = kept;
}

void view_subsystems(const struct views *views, struct moment at, const struct vec *zones,
		     uint32_t network, struct vec *entries)
{
	if (at.settings->zoning_enabled) {
		uint64_t mark = zones->len > 1 ? block_new_mark() : 0;

		VEC_EACH (const struct active_zone *, zone, zones) {
			active_zones_prefetch(&views->zones, zone);
			EACH_SUBSYSTEM (it, zone, mark)
				active_zones_entries_of(&views->zones, at, zone, it.member,
							entries);
		}
		vec_sort_unique(entries, registry_order);
	} else {
		all_entries(views, at, ENTRY_SUBSYSTEM, entries);
	}
	drop_obstructed(views, at, network, entries);
}

bool view_shows(const struct views *views, struct moment at, const struct vec *zones,
		uint32_t network, const struct entry *entry)
{
	bool revealed = !at.settings->zoning_enabled;

	if (!lifetime_covers(&entry->lifetime, at.revision))
		return false;
	for (size_t i = 0; !revealed && i < zones->len; i++)
		revealed = active_zones_reveals(&views->zones, at, zones->items[i], entry);
	return revealed && !view_obstacle(views, at, network, entry).code;
}

static int order_addresses(const void *a, const void *b)
{
	return ORDER_OF((uintptr_t)a, (uintptr_t)b);
}

/* The viewer's own entries, and if it is admitted, the hosts that are zoned with its subsystems. */
static void visible_hosts(const struct views *views, const char *nqn, struct vec *entries)
{
	struct moment now = state_now(views->state);
	struct vec zones = {0}, found = {0};

	INDEX_EACH_KEY (link, &views->registry->by_nqn[ENTRY_HOST], key_str(nqn))
		if (lifetime_covers(&((struct entry *)link->item)->lifetime, now.revision))
			vec_push(entries, link->item);
	if (!admitted_at(views->state, nqn, now.revision))
		return;
	INDEX_EACH_KEY (link, &views->registry->by_owner, key_str(nqn)) {
		const struct entry *entry = link->item;

		found.len = 0;
		if (record_kind(entry->record) == ENTRY_SUBSYSTEM &&
		    lifetime_covers(&entry->lifetime, now.revision))
			active_zones_of_entry(&views->zones, now, entry, &found);
		VEC_EACH (const struct active_zone *, zone, &found)
			vec_push(&zones, zone);
	}
	vec_sort_unique(&zones, order_addresses);

	uint64_t mark = block_new_mark();
	VEC_EACH (const struct active_zone *, zone, &zones)
		EACH_HOST (it, zone, mark)
			active_zones_entries_of(&views->zones, now, zone, it.member, entries);
	vec_sort_unique(entries, registry_order);
	vec_free(&zones);
	vec_free(&found);
}

/* The choice among the twins that are in one view. */
struct choice {
	const struct views *views;
	uint64_t visible; /* their mark */
	bool by_ncc;
};

/* Lowest wins. Of two entries that differ in TSAS, one that has any is the more secure. */
static unsigned rank(const struct choice *choice, const struct entry *entry)
{
	const struct state *state = choice->views->state;

	return (unsigned)claims_in_doubt(&state->settings, entry, MARK_FOREIGN) << 2 |
	       (unsigned)(choice->by_ncc && entry->ncc) << 1 |
	       record_has_default_tsas(entry->record);
}

static bool is_rival(const struct choice *choice, const struct entry *entry,
		     const struct entry *other)
{
	return other->mark == choice->visible &&
	       registry_are_twins(choice->views->registry, entry, other);
}

/*
 * The NQN's holder has the say over what the entry holds. NCC is clear while any DDC that describes
 * that very entry is connected (TP8010, figure 264).
 */
static const struct entry *choose(const struct choice *choice, const struct entry *entry)
{
	const struct entry *best = entry, *connected = NULL;

	for (struct index_link *link = index_siblings(&entry->by_path); link; link = link->next) {
		const struct entry *other = link->item;

		if (other == best || !is_rival(choice, entry, other))
			continue;
		int order = ORDER_OF(rank(choice, other), rank(choice, best));
		if (order < 0 || (order == 0 && other->id < best->id))
			best = other;
	}
	for (struct index_link *link = index_siblings(&entry->by_path);
	     link && best->ncc && choice->by_ncc; link = link->next) {
		const struct entry *other = link->item;

		if (!other->ncc && is_rival(choice, entry, other) &&
		    record_equal(other->record, best->record) &&
		    (!connected || other->id < connected->id))
			connected = other;
	}
	return connected ? connected : best;
}

static void drop_twins(struct views *views, struct vec *entries, bool by_ncc)
{
	struct choice choice = {views, ++views->registry->mark, by_ncc};
	uint64_t chosen = ++views->registry->mark;
	size_t kept = 0;

	VEC_EACH (struct entry *, entry, entries)
		entry->mark = choice.visible;
	VEC_EACH (struct entry *, entry, entries) {
		const struct entry *winner =
			entry->mark == choice.visible ? choose(&choice, entry) : NULL;

		for (struct index_link *link = index_siblings(&entry->by_path); winner && link;
		     link = link->next)
			if (is_rival(&choice, entry, link->item))
				((struct entry *)link->item)->mark =
					link->item == winner ? chosen : 0;
		if (entry->mark == chosen)
			entries->items[kept++] = entry;
	}
	entries->len = kept;
}

void view_drop_twins(struct views *views, struct vec *entries)
{
	drop_twins(views, entries, true);
}

static struct page *page_of_entries(struct views *views, enum log_kind log, struct vec *entries,
				    bool with_ncc)
{
	/* Hosts that share an NQN and an address are still different hosts. */
	if (log == LOG_DISCOVERY)
		drop_twins(views, entries, with_ncc);

	struct page *page = page_new(entries->len);
	VEC_EACH (const struct entry *, entry, entries)
		page_add(page, entry->record, with_ncc && entry->ncc);
	return page;
}

/* NULL unless something is withheld from the viewer. Such a page is shared with nobody. */
static struct page *waiting_page(struct views *views, const struct viewer *viewer)
{
	struct moment now = state_now(views->state);
	struct vec zones = {0}, entries = {0};
	struct page *page = NULL;

	if (!withheld_may_concern(&views->withheld, viewer->nqn) || !now.settings->zoning_enabled)
		return NULL;
	active_zones_of_host(&views->zones, now, viewer->nqn, &viewer->ip, &zones);
	view_subsystems(views, now, &zones,
			view_network(now.settings, &viewer->ip, &viewer->dialled.ip), &entries);
	if (withheld_drop(&views->withheld, viewer->nqn, &entries))
		page = page_of_entries(views, LOG_DISCOVERY, &entries,
				       is_shown_ncc(views, viewer, LOG_DISCOVERY, false));
	vec_free(&zones);
	vec_free(&entries);
	return page;
}

void view_ports(struct views *views, const struct viewer *viewer, const char *nqn,
		struct vec *entries)
{
	struct moment now = state_now(views->state);
	uint32_t network = view_network(now.settings, &viewer->ip, &viewer->dialled.ip);
	struct vec zones = {0};

	active_zones_of_host(&views->zones, now, viewer->nqn, &viewer->ip, &zones);
	INDEX_EACH_KEY (link, &views->registry->by_nqn[ENTRY_SUBSYSTEM], key_str(nqn))
		if (view_shows(views, now, &zones, network, link->item))
			vec_push(entries, link->item);
	vec_sort_unique(entries, registry_order);
	if (now.settings->zoning_enabled && withheld_may_concern(&views->withheld, viewer->nqn))
		withheld_drop(&views->withheld, viewer->nqn, entries);
	drop_twins(views, entries, is_shown_ncc(views, viewer, LOG_DISCOVERY, false));
	vec_free(&zones);
}

bool view_is_waiting(struct views *views, const struct viewer *viewer)
{
	struct page *page = waiting_page(views, viewer);
	bool waiting = page;

	if (page)
		page_unref(page);
	return waiting;
}

static struct page *shared_page(struct views *views, const struct viewer *viewer, enum log_kind log,
				bool all)
{
	struct moment now = state_now(views->state);
	uint32_t network = view_network(now.settings, &viewer->ip,
					all ? &(struct ip){0} : &viewer->dialled.ip);
	bool filtered = now.settings->zoning_enabled && !all;
	bool with_ncc = is_shown_ncc(views, viewer, log, all);
	struct vec zones = {0}, entries = {0};
	struct buf key = {0};
	uint64_t revision;

	if (log == LOG_HOSTS) {
		buf_u8(&key, filtered ? PAGE_HOSTS_OF : PAGE_ALL_HOSTS);
		buf_str(&key, filtered ? viewer->nqn : "");
	} else {
		buf_u8(&key, filtered ? PAGE_ZONED : PAGE_UNFILTERED);
		buf_u8(&key, with_ncc);
		buf_u32(&key, network);
	}
	if (log == LOG_DISCOVERY && filtered) {
		active_zones_of_host(&views->zones, now, viewer->nqn, &viewer->ip, &zones);
		VEC_EACH (const struct active_zone *, zone, &zones)
			buf_u64(&key, zone->serial);
		revision = revision_of_zones(views, &zones, with_ncc);
	} else {
		revision = filtered ? view_genctr(views, viewer, log, all)
				    : revision_of_all(views, log, with_ncc);
	}

	struct page *page = page_cache_get(&views->pages, &key, revision);
	if (!page) {
		if (log == LOG_HOSTS && filtered) {
			visible_hosts(views, viewer->nqn, &entries);
		} else if (log == LOG_HOSTS) {
			all_entries(views, now, ENTRY_HOST, &entries);
		} else if (all) {
			all_entries(views, now, ENTRY_SUBSYSTEM, &entries);
			drop_obstructed(views, now, network, &entries);
		} else {
			view_subsystems(views, now, &zones, network, &entries);
		}
		page = page_of_entries(views, log, &entries, with_ncc);
		page_cache_put(&views->pages, &key, revision, page);
	}
	vec_free(&zones);
	vec_free(&entries);
	buf_free(&key);
	return page;
}

struct page *view_page(struct views *views, const struct viewer *viewer, enum log_kind log,
		       bool all)
{
	struct page *page = log == LOG_DISCOVERY && !all ? waiting_page(views, viewer) : NULL;

	return page ? page : shared_page(views, viewer, log, all);
}

struct page *view_registered_page(const struct views *views, const char *nqn)
{
	struct vec entries = {0};

	INDEX_EACH_KEY (link, &views->registry->by_eid, key_str(nqn)) {
		const struct entry *entry = link->item;

		if (entry->source == SOURCE_DDC && strcmp(entry_owner(entry), nqn) == 0 &&
		    lifetime_covers(&entry->lifetime, views->state->counters.revision))
			vec_push(&entries, entry);
	}
	vec_sort_unique(&entries, registry_order);

	struct page *page = page_new(entries.len);
	VEC_EACH (const struct entry *, entry, &entries) {
		page_add(page, entry->record, false);
		page->revision = page->revision * 31 + entry->id;
	}
	vec_free(&entries);
	return page;
}

/* Two nodes may both list a virtual address. */
static void add_own(struct page *page, const char *nqn, const struct endpoint *at, uint16_t portid,
		    bool tls)
{
	struct record_draft draft;

	for (size_t i = 0; i < page->count; i++)
		if (page->items[i].record->port == at->port &&
		    ip_equal(&page->items[i].record->ip, &at->ip))
			return;
	record_draft_init(&draft);
	text_copy(draft.nqn, sizeof(draft.nqn), nqn);
	snprintf(draft.trsvcid, sizeof(draft.trsvcid), "%u", at->port);
	record_draft_address(&draft, &at->ip);
	draft.fields.trtype = TRTYPE_TCP;
	draft.fields.subtype = SUBTYPE_CURRENT;
	draft.fields.portid = portid;
	draft.fields.cntlid = CNTLID_DYNAMIC;
	draft.fields.asqsz = OWN_ASQSZ;
	draft.fields.eflags = EFLAG_DUPRETINFO | EFLAG_EPCSD;
	if (tls) {
		draft.fields.treq = TREQ_SECURE;
		draft.tsas[0] = SECTYPE_TLS13;
		draft.fields.tsas_len = 1;
	}

	struct record *record = record_new(&draft.fields);
	page_add(page, record, false);
	record_unref(record);
}

static struct page *build_own_page(const struct views *views, const struct endpoint *dialled)
{
	uint32_t fabric = settings_fabric_of(&views->state->settings, &dialled->ip);
	size_t count = 1;
	bool dialled_tls = false;

	for (size_t slot = 0; slot < NODE_SLOTS; slot++)
		count += views->nodes->slots[slot].listener_count;
	struct page *page = page_new(count);
	for (size_t slot = 0; slot < NODE_SLOTS; slot++) {
		const struct node *node = &views->nodes->slots[slot];

		for (size_t i = 0; i < node->listener_count; i++) {
			const struct ip *ip = &node->listeners[i].ip;
			bool tls = node->tls_only >> i & 1;

			dialled_tls |= tls && node->listeners[i].port == dialled->port;
			if (settings_offers(&views->state->settings, fabric, ip) &&
			    (!ip_is_loopback(ip) || ip_is_loopback(&dialled->ip)))
				add_own(page, views->state->nqn, &node->listeners[i],
					(uint16_t)(slot * 100 + i + 1), tls);
		}
	}
	if (dialled->port)
		add_own(page, views->state->nqn, dialled, 0, dialled_tls);
	return page;
}

struct page *view_own_page(struct views *views, const struct viewer *viewer)
{
	uint64_t revision = views->state->counters.everyone_stamp[LOG_DISCOVERY];
	struct buf key = {0};

	buf_u8(&key, PAGE_OWN);
	ip_write(&key, &viewer->dialled.ip);
	buf_u16(&key, viewer->dialled.port);

	struct page *page = page_cache_get(&views->pages, &key, revision);
	if (!page) {
		page = views->state->settings.list_own_entries
			       ? build_own_page(views, &viewer->dialled)
			       : page_new(0);
		page_cache_put(&views->pages, &key, revision, page);
	}
	buf_free(&key);
	return page;
}
