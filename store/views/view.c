#include "store/views/view.h"

#include <stdio.h>

#include "common/text.h"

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

static uint64_t revision_of_zones(const struct views *views, const struct vec *zones)
{
	uint64_t revision = views->state->counters.everyone_stamp[LOG_DISCOVERY];

	VEC_EACH (const struct active_zone *, zone, zones)
		revision = MAX_OF(revision, stamp_in_force(&zone->stamp, views->state));
	return revision;
}

uint64_t view_genctr(const struct views *views, const struct viewer *viewer, enum log_kind log,
		     bool all)
{
	uint64_t shared = views->state->counters.everyone_stamp[log];
	struct vec zones = {0};

	if (all || !views->state->settings.zoning_enabled)
		return MAX_OF(shared, views->state->counters.unfiltered_stamp[log]);
	if (log == LOG_DISCOVERY) {
		active_zones_of_host(&views->zones, state_now(views->state), viewer->nqn,
				     &viewer->ip, &zones);
		shared = revision_of_zones(views, &zones);
		vec_free(&zones);
	}
	uint64_t own = stamps_of_host(&views->stamps, log, viewer->nqn, &viewer->ip);
	return MAX_OF(shared, own);
}

static int order_entries(const void *a, const void *b)
{
	return ORDER_OF(((const struct entry *)a)->id, ((const struct entry *)b)->id);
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

void view_subsystems(const struct views *views, struct moment at, const struct vec *zones,
		     uint32_t fabric, struct vec *entries)
{
	size_t kept = 0;

	if (at.settings->zoning_enabled) {
		VEC_EACH (const struct active_zone *, zone, zones)
			for (size_t i = zone->host_count; i < zone->member_count; i++)
				active_zones_entries_of(&views->zones, at, &zone->members[i],
							entries);
		vec_sort_unique(entries, order_entries);
	} else {
		all_entries(views, at, ENTRY_SUBSYSTEM, entries);
	}
	VEC_EACH (struct entry *, entry, entries)
		if (settings_offers(at.settings, fabric, &entry->record->ip))
			entries->items[kept++] = entry;
	entries->len = kept;
}

static int order_addresses(const void *a, const void *b)
{
	return ORDER_OF((uintptr_t)a, (uintptr_t)b);
}

/* The viewer's own entries, and the hosts that are zoned with the subsystems it registered. */
static void visible_hosts(const struct views *views, const char *nqn, struct vec *entries)
{
	struct moment now = state_now(views->state);
	struct vec zones = {0}, found = {0};

	INDEX_EACH_KEY (link, &views->registry->by_nqn[ENTRY_HOST], key_str(nqn))
		if (lifetime_covers(&((struct entry *)link->item)->lifetime, now.revision))
			vec_push(entries, link->item);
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
	VEC_EACH (const struct active_zone *, zone, &zones)
		for (size_t i = 0; i < zone->host_count; i++)
			active_zones_entries_of(&views->zones, now, &zone->members[i], entries);
	vec_sort_unique(entries, order_entries);
	vec_free(&zones);
	vec_free(&found);
}

/* Of twins in one view a page shows one: the oldest that is connected, or else the oldest. */
static bool is_shown(const struct entry *entry, uint64_t visible)
{
	for (struct index_link *link = index_siblings(&entry->by_path); link; link = link->next) {
		const struct entry *other = link->item;

		if (other != entry && other->mark == visible && entry_is_twin(entry, other) &&
		    (other->ncc != entry->ncc ? entry->ncc : other->id < entry->id))
			return false;
	}
	return true;
}

void view_drop_twins(struct views *views, struct vec *entries)
{
	uint64_t visible = ++views->registry->mark;
	size_t kept = 0;

	VEC_EACH (struct entry *, entry, entries)
		entry->mark = visible;
	VEC_EACH (struct entry *, entry, entries)
		if (is_shown(entry, visible))
			entries->items[kept++] = entry;
	entries->len = kept;
}

static struct page *page_of_entries(struct views *views, enum log_kind log, struct vec *entries)
{
	/* Hosts that share an NQN and an address are still different hosts. */
	if (log == LOG_DISCOVERY)
		view_drop_twins(views, entries);

	struct page *page = page_new(entries->len);
	VEC_EACH (const struct entry *, entry, entries)
		page_add(page, entry->record, entry->ncc);
	return page;
}

struct page *view_page(struct views *views, const struct viewer *viewer, enum log_kind log,
		       bool all)
{
	const struct settings *settings = &views->state->settings;
	uint32_t fabric = all ? 0 : settings_fabric_of(settings, &viewer->dialled.ip);
	bool filtered = settings->zoning_enabled && !all;
	struct vec zones = {0}, entries = {0};
	struct buf key = {0};
	uint64_t revision;

	if (log == LOG_HOSTS) {
		buf_u8(&key, filtered ? PAGE_HOSTS_OF : PAGE_ALL_HOSTS);
		buf_str(&key, filtered ? viewer->nqn : "");
	} else {
		buf_u8(&key, filtered ? PAGE_ZONED : PAGE_UNFILTERED);
		buf_u32(&key, fabric);
	}
	if (log == LOG_DISCOVERY && filtered) {
		active_zones_of_host(&views->zones, state_now(views->state), viewer->nqn,
				     &viewer->ip, &zones);
		VEC_EACH (const struct active_zone *, zone, &zones)
			buf_u64(&key, zone->serial);
		revision = revision_of_zones(views, &zones);
	} else {
		revision = view_genctr(views, viewer, log, all);
	}

	struct page *page = page_cache_get(&views->pages, &key, revision);
	if (!page) {
		if (log == LOG_DISCOVERY && !all)
			view_subsystems(views, state_now(views->state), &zones, fabric, &entries);
		else if (filtered)
			visible_hosts(views, viewer->nqn, &entries);
		else
			all_entries(views, state_now(views->state),
				    log == LOG_HOSTS ? ENTRY_HOST : ENTRY_SUBSYSTEM, &entries);
		page = page_of_entries(views, log, &entries);
		page_cache_put(&views->pages, &key, revision, page);
	}
	vec_free(&zones);
	vec_free(&entries);
	buf_free(&key);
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
