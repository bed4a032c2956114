#include "store/views/hosts.h"

#define CLONES_COMPARED 32

const struct host_address *hosts_find_address(const struct host_addresses *addresses,
					      const struct ip *ip)
{
	for (size_t i = 0; i < addresses->count; i++)
		if (ip_equal(&addresses->items[i].ip, ip))
			return &addresses->items[i];
	return NULL;
}

/* The strongest evidence comes first. Returns whether to go on. */
static bool add(struct host_addresses *addresses, struct host_address address)
{
	if (address.ip.family == IP_NONE || hosts_find_address(addresses, &address.ip))
		return true;
	addresses->too_many |= addresses->count == HOST_ADDRESSES_MAX;
	if (!addresses->too_many)
		addresses->items[addresses->count++] = address;
	return !addresses->too_many;
}

static int order_addresses(const void *a, const void *b)
{
	return memcmp(&((const struct host_address *)a)->ip, &((const struct host_address *)b)->ip,
		      sizeof(struct ip));
}

void hosts_addresses(const struct views *views, const char *nqn, struct host_addresses *out)
{
	uint64_t now = views->state->counters.revision;

	out->count = 0;
	out->too_many = false;
	INDEX_EACH_KEY (link, &views->presence->by_nqn, key_str(nqn)) {
		const struct attendee *attendee = link->item;

		if (!add(out,
			 (struct host_address){attendee->ip, attendee->dialled,
					       attendee->present ? EVIDENCE_PRESENT : EVIDENCE_SEEN,
					       attendee->node_slots != 0}))
			break;
	}
	INDEX_EACH_KEY (link, &views->registry->by_nqn[ENTRY_HOST], key_str(nqn)) {
		const struct entry *entry = link->item;

		if (lifetime_covers(&entry->lifetime, now) &&
		    !add(out, (struct host_address){entry->record->ip, .evidence = EVIDENCE_SEEN}))
			break;
	}
	INDEX_EACH_KEY (link, &views->zones.by_nqn[ENTRY_HOST], key_str(nqn)) {
		const struct active_member *member = link->item;

		if (part_is_in_force(member->part, now) &&
		    !add(out, (struct host_address){member->is.ip}))
			break;
	}
	qsort(out->items, out->count, sizeof(out->items[0]), order_addresses);
}

bool hosts_is_known(const struct views *views, const char *nqn)
{
	return index_first(&views->presence->by_nqn, key_str(nqn)) ||
	       index_first(&views->registry->by_nqn[ENTRY_HOST], key_str(nqn));
}

bool hosts_is_unzoned(const struct views *views, const char *nqn)
{
	struct host_addresses addresses;
	struct moment now = state_now(views->state);

	if (active_zones_has_host(&views->zones, now, nqn, &(struct ip){0}))
		return false;
	hosts_addresses(views, nqn, &addresses);
	for (size_t i = 0; i < addresses.count; i++)
		if (addresses.items[i].evidence >= EVIDENCE_SEEN &&
		    active_zones_has_host(&views->zones, now, nqn, &addresses.items[i].ip))
			return false;
	return true;
}

static bool both_differ(struct reader a, struct reader b)
{
	return a.left && b.left && (a.left != b.left || memcmp(a.at, b.at, a.left) != 0);
}

/* One machine has several addresses, but only one host id and one name. */
bool hosts_seem_cloned(const struct registry *registry, const struct entry *entry)
{
	size_t compared = 0;

	INDEX_EACH_KEY (link, &registry->by_nqn[ENTRY_HOST], key_str(entry->record->nqn)) {
		const struct entry *other = link->item;

		if (both_differ(record_attribute(entry->record, ATTRIBUTE_HOSTID),
				record_attribute(other->record, ATTRIBUTE_HOSTID)) ||
		    both_differ(reader_of(entry->entity_name, strlen(entry->entity_name)),
				reader_of(other->entity_name, strlen(other->entity_name))))
			return true;
		if (++compared == CLONES_COMPARED)
			break;
	}
	return false;
}
