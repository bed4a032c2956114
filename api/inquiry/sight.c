#include "api/inquiry/sight.h"

#include "api/json/entry_json.h"

#define FEW_ZONES 16

/* An address that only a zone has counts if no other is known. */
static void choose_addresses(struct sight *sight, struct ip ip)
{
	struct host_addresses known;
	enum evidence best = EVIDENCE_ZONED;

	hosts_addresses(&sight->model->views, sight->nqn, &known);
	for (size_t i = 0; i < known.count; i++)
		best = MAX_OF(best, known.items[i].evidence);
	for (size_t i = 0; i < known.count && !ip.family; i++)
		if (known.items[i].evidence >= MIN_OF(best, EVIDENCE_SEEN))
			sight->from.items[sight->from.count++] = known.items[i];
	if (sight->from.count)
		return;

	const struct attendee *attendee = presence_find(&sight->model->presence, sight->nqn, &ip);
	sight->from.items[sight->from.count++] =
		(struct host_address){ip, attendee ? attendee->dialled : (struct ip){0},
				      .connected = attendee && attendee->node_slots};
}

static const struct entry *entry_of(const struct registry *registry, const struct record *record)
{
	const struct index_link *first = registry_at_path(registry, record);

	for (const struct index_link *link = first; link; link = link->next)
		if (((const struct entry *)link->item)->record == record)
			return link->item;
	return first ? first->item : NULL;
}

static int order_zones(const void *a, const void *b)
{
	return ORDER_OF(((const struct active_zone *)a)->id, ((const struct active_zone *)b)->id);
}

static void read_page(struct sight *sight, const struct viewer *viewer, struct vec *entries)
{
	struct page *page = view_page(&sight->model->views, viewer, LOG_DISCOVERY, false);

	for (size_t i = 0; i < page->count; i++) {
		const struct entry *entry =
			entry_of(&sight->model->registry, page->items[i].record);

		if (entry)
			vec_push(entries, entry);
		fiber_yield();
	}
	page_unref(page);
	vec_sort_unique(entries, registry_order);
}

bool sight_lacks_key(const struct model *model, const char *nqn)
{
	return model->state.settings.require_authentication == AUTH_EVERYONE &&
	       !credentials_find(&model->credentials, nqn);
}

void sight_open(struct sight *sight, struct model *model, const char *nqn, struct ip ip,
		struct ip dialled, const char *subsystem)
{
	*sight = (struct sight){model, nqn};
	sight->lacks_key = sight_lacks_key(model, nqn);
	choose_addresses(sight, ip);
	for (size_t i = 0; i < sight->from.count; i++) {
		struct host_address *from = &sight->from.items[i];

		if (dialled.family)
			from->dialled = dialled;

		struct viewer viewer = {nqn, from->ip, {from->dialled}};
		uint64_t genctr = view_genctr(&model->views, &viewer, LOG_DISCOVERY, false);
		sight->genctr = MAX_OF(sight->genctr, genctr);
		active_zones_of_host(&model->views.zones, state_now(&model->state), nqn, &from->ip,
				     &sight->zones);
		if (!sight->lacks_key && subsystem)
			view_ports(&model->views, &viewer, subsystem, &sight->pages[i]);
		else if (!sight->lacks_key)
			read_page(sight, &viewer, &sight->pages[i]);
		VEC_EACH (const struct entry *, entry, &sight->pages[i])
			vec_push(&sight->entries, entry);
		fiber_yield();
	}
	vec_sort_unique(&sight->zones, order_zones);
	vec_sort_unique(&sight->entries, registry_order);
}

void sight_close(struct sight *sight)
{
	vec_free(&sight->zones);
	vec_free(&sight->entries);
	for (size_t i = 0; i < sight->from.count; i++)
		vec_free(&sight->pages[i]);
}

bool sight_is_connected(const struct sight *sight)
{
	for (size_t i = 0; i < sight->from.count; i++)
		if (sight->from.items[i].connected)
			return true;
	return false;
}

static int find_entry(const void *wanted, const void *item)
{
	return registry_order(wanted, *(void *const *)item);
}

static int find_zone(const void *wanted, const void *item)
{
	return order_zones(wanted, *(void *const *)item);
}

static bool has(const struct vec *sorted, const void *wanted,
		int (*find)(const void *, const void *))
{
	return sorted->len && bsearch(wanted, sorted->items, sorted->len, sizeof(void *), find);
}

bool sight_has_zone(const struct sight *sight, const struct active_zone *zone)
{
	return has(&sight->zones, zone, find_zone);
}

bool sight_has_subsystem(const struct sight *sight, const char *nqn)
{
	INDEX_EACH_KEY (link, &sight->model->registry.by_nqn[ENTRY_SUBSYSTEM], key_str(nqn))
		if (has(&sight->entries, link->item, find_entry))
			return true;
	return false;
}

bool sight_matches(const struct sight *sight, const struct member *member)
{
	for (size_t i = 0; i < sight->from.count; i++)
		if (member_matches_host(member, sight->nqn, &sight->from.items[i].ip))
			return true;
	return false;
}

json_t *sight_describe_zone(const struct active_zone *zone)
{
	return json_pack("{ss ss ss}", "zone", zone->name, "group", zone->group->name, "originator",
			 zone->group->originator);
}

static void sight_zones_of(const struct sight *sight, const struct entry *entry, struct vec *zones)
{
	VEC_EACH (const struct active_zone *, zone, &sight->zones)
		if (active_zones_reveals(&sight->model->views.zones,
					 state_now(&sight->model->state), zone, entry))
			vec_push(zones, zone);
}

json_t *sight_describe_entry(const struct sight *sight, const struct entry *entry)
{
	json_t *item = entry_json_write_judged(&sight->model->views, entry);
	json_t *through = json_array(), *from = json_array();
	struct vec zones = {0};

	/* From whichever end has fewer zones. */
	if (sight->zones.len <= FEW_ZONES)
		sight_zones_of(sight, entry, &zones);
	else
		active_zones_of_entry(&sight->model->views.zones, state_now(&sight->model->state),
				      entry, &zones);
	VEC_EACH (const struct active_zone *, zone, &zones)
		if (sight_has_zone(sight, zone))
			json_array_append_new(through, sight_describe_zone(zone));
	vec_free(&zones);
	for (size_t i = 0; i < sight->from.count; i++)
		if (sight->from.items[i].ip.family && has(&sight->pages[i], entry, find_entry))
			json_array_append_new(from, json_of_ip(&sight->from.items[i].ip));
	json_object_update_new(item, json_pack("{so so}", "zones", through, "from", from));
	return item;
}
