#include "store/zoning/zoneset.h"

#include "common/bytes.h"
#include "common/fiber.h"

/* Leaves room to put zones between others, without moving those that follow. */
#define PLACE_GAP 1024

/* The name comes first, so that the index's key reads as the name. */
struct zone_key {
	uint8_t bytes[MEMBER_SIZE + 1 + sizeof(uint32_t)];
};

static struct key zone_key(struct zone_key *room, const char *name, uint32_t ordinal)
{
	size_t len = strnlen(name, MEMBER_SIZE);

	memcpy(room->bytes, name, len);
	room->bytes[len] = 0;
	put32(room->bytes + len + 1, ordinal);
	return (struct key){room, len + 1 + sizeof(ordinal)};
}

struct zone stored_zone_open(const struct stored_zone *zone)
{
	struct reader packed = stored_zone_packed(zone);
	struct zone opened;

	packed_next_zone(&packed, &opened);
	return opened;
}

bool stored_zone_equals(const struct stored_zone *zone, struct reader packed)
{
	return zone->len == packed.left && memcmp(zone->bytes->packed, packed.at, zone->len) == 0;
}

static void release_bytes(struct stored_zone *zone)
{
	if (--zone->bytes->refs == 0)
		free(zone->bytes);
}

void stored_zone_share(struct stored_zone *zone, const struct stored_zone *other)
{
	if (!other || !stored_zone_equals(zone, stored_zone_packed(other)))
		return;
	other->bytes->refs++;
	release_bytes(zone);
	zone->bytes = other->bytes;
}

void stored_zone_pack_marker(const struct stored_zone *zone, struct buf *out)
{
	packed_write_zone(out, &(struct zone){.name = stored_zone_open(zone).name});
}

int stored_zone_order(const void *a, const void *b)
{
	const struct stored_zone *left = a, *right = b;

	if (left->place != right->place)
		return ORDER_OF(left->place, right->place);
	int order = strcmp(stored_zone_name(left), stored_zone_name(right));
	return order ? order : ORDER_OF(left->ordinal, right->ordinal);
}

struct stored_zone *zoneset_find(const struct zoneset *set, const char *name, uint32_t ordinal)
{
	struct zone_key room;

	return index_find(&set->by_name, zone_key(&room, name, ordinal));
}

struct stored_zone *zoneset_match(const struct zoneset *set, const struct stored_zone *other)
{
	return zoneset_find(set, stored_zone_name(other), other->ordinal);
}

static void link_zone(struct zoneset *set, struct stored_zone *zone)
{
	struct zone opened = stored_zone_open(zone);
	struct zone_key room;

	index_add(&set->by_name, &zone->by_name, zone,
		  zone_key(&room, zone_name(&opened), zone->ordinal));
	set->zone_bytes += zone->len;
	set->last_place = MAX_OF(set->last_place, zone->place);
	set->order.len = 0;
}

static void unlink_zone(struct zoneset *set, struct stored_zone *zone)
{
	index_remove(&set->by_name, &zone->by_name);
	set->zone_bytes -= zone->len;
	set->order.len = 0;
}

struct stored_zone *zoneset_add(struct zoneset *set, struct reader packed, uint32_t ordinal,
				uint64_t place)
{
	struct reader rest = packed;
	struct zone opened;

	if (!packed_next_zone(&rest, &opened) || !reader_done(&rest))
		return NULL;
	struct stored_zone *zone = mem_alloc(sizeof(*zone));
	zone->place = place;
	zone->ordinal = ordinal;
	zone->len = packed.left;
	zone->bytes = mem_alloc(sizeof(*zone->bytes) + zone->len);
	zone->bytes->refs = 1;
	memcpy(zone->bytes->packed, packed.at, zone->len);
	link_zone(set, zone);
	return zone;
}

void zoneset_add_marker(struct zoneset *delta, const struct stored_zone *going)
{
	struct buf packed = {0};

	stored_zone_pack_marker(going, &packed);
	zoneset_add(delta, reader_of_buf(&packed), going->ordinal, PLACE_GONE);
	buf_free(&packed);
}

void zoneset_move(struct zoneset *to, struct zoneset *from, struct stored_zone *zone)
{
	unlink_zone(from, zone);
	link_zone(to, zone);
}

void zoneset_remove(struct zoneset *set, struct stored_zone *zone)
{
	unlink_zone(set, zone);
	buf_free(&zone->spans);
	release_bytes(zone);
	free(zone);
}

void zoneset_free(struct zoneset *set)
{
	INDEX_EACH (link, &set->by_name)
		zoneset_remove(set, link->item);
	buf_free(&set->header);
	vec_free(&set->order);
	set->last_place = 0;
}

static size_t wire_end(const struct stored_zone *zone)
{
	struct zone opened = stored_zone_open(zone);

	return zone->wire_at + packed_zone_wire_size(&opened);
}

const struct vec *zoneset_order(const struct zoneset *set)
{
	/* Filling the cache leaves the set what it was. */
	struct zoneset *cache = (struct zoneset *)set;

	if (set->order.len)
		return &set->order;
	INDEX_EACH (link, &set->by_name)
		vec_push(&cache->order, link->item);
	vec_sort_unique(&cache->order, stored_zone_order);
	cache->has_offsets = false;
	return &set->order;
}

/* The same, with each zone's offset in the wire form. That means reading every member. */
static const struct vec *wire_order(const struct zoneset *set)
{
	const struct vec *order = zoneset_order(set);
	size_t at = ZONEGROUP_HEADER_SIZE;

	if (set->has_offsets)
		return order;
	VEC_EACH (struct stored_zone *, zone, order) {
		zone->wire_at = at;
		at = wire_end(zone);
	}
	((struct zoneset *)set)->has_offsets = true;
	return order;
}

struct zoneset_size zoneset_measure(const struct zoneset *set, const struct zoneset *delta)
{
	struct zoneset_size size = {set->by_name.len,
				    set->zone_bytes + (delta ? delta : set)->header.len};

	if (!delta)
		return size;
	INDEX_EACH (link, &delta->by_name) {
		const struct stored_zone *next = link->item, *old = zoneset_match(set, next);

		if (next->place != PLACE_GONE) {
			size.zones++;
			size.bytes += next->len;
		}
		if (old) {
			size.zones--;
			size.bytes -= old->len;
		}
		fiber_yield();
	}
	return size;
}

void zoneset_list(const struct zoneset *set, const struct zoneset *delta, struct vec *zones)
{
	VEC_EACH (const struct stored_zone *, zone, zoneset_order(set))
		if (!delta || !zoneset_match(delta, zone))
			vec_push(zones, zone);
	if (!delta)
		return;
	VEC_EACH (const struct stored_zone *, zone, zoneset_order(delta))
		if (zone->place != PLACE_GONE)
			vec_push(zones, zone);
	vec_sort_unique(zones, stored_zone_order);
}

void zoneset_pack(const struct zoneset *set, const struct zoneset *delta, struct buf *out)
{
	const struct buf *header = &(delta ? delta : set)->header;
	struct vec zones = {0};

	buf_reserve(out, zoneset_measure(set, delta).bytes);
	buf_append(out, header->data, header->len);
	zoneset_list(set, delta, &zones);
	VEC_EACH (const struct stored_zone *, zone, &zones)
		buf_append(out, zone->bytes->packed, zone->len);
	vec_free(&zones);
}

size_t zoneset_wire_size(const struct zoneset *set)
{
	const struct vec *order = wire_order(set);

	return order->len ? wire_end(order->items[order->len - 1]) : ZONEGROUP_HEADER_SIZE;
}

/* The number of zones that end at or before offset. */
static size_t count_before(const struct vec *order, size_t offset)
{
	size_t low = 0, high = order->len;

	while (low < high) {
		size_t middle = (low + high) / 2;

		if (wire_end(order->items[middle]) <= offset)
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

void zoneset_read_wire(const struct zoneset *set, size_t offset, uint8_t *out, size_t len)
{
	const struct wire_window window = {out, offset, offset + len};
	const struct vec *order = wire_order(set);

	packed_paint_header(&window, reader_of_buf(&set->header), order->len);
	for (size_t i = count_before(order, offset); i < order->len; i++) {
		const struct stored_zone *zone = order->items[i];

		if (zone->wire_at >= window.end)
			break;
		packed_paint_zone(&window, zone->wire_at, stored_zone_open(zone));
	}
}

uint64_t zoneset_next_place(const struct zoneset *set)
{
	return set->last_place + PLACE_GAP;
}

static uint64_t place_after(const struct zoneset *set, const struct stored_zone *old,
			    uint64_t previous)
{
	if (old && old->place > previous)
		return old->place;
	return previous + (previous < set->last_place ? 1 : PLACE_GAP);
}

/* Counts the names that were seen. */
struct census {
	struct index names;
	struct index_link *links;
};

static uint32_t take_ordinal(struct census *census, const char *name)
{
	size_t ordinal = index_count(&census->names, key_str(name));

	index_add(&census->names, &census->links[census->names.len], NULL, key_str(name));
	return (uint32_t)ordinal;
}

static void mark_absent(const struct zoneset *set, const struct census *census,
			struct zoneset *delta)
{
	INDEX_EACH (link, &set->by_name) {
		const struct stored_zone *zone = link->item;

		if (index_count(&census->names, key_str(stored_zone_name(zone))) <= zone->ordinal)
			zoneset_add_marker(delta, zone);
		fiber_yield();
	}
}

bool zoneset_delta_to(const struct zoneset *set, struct reader packed, struct zoneset *delta)
{
	struct reader zones = packed_open(packed).zones;
	struct census census = {
		.links = mem_alloc(packed_count_zones(packed) * sizeof(struct index_link))};
	const uint8_t *start = zones.at;
	uint64_t place = 0;

	buf_append(&delta->header, packed.at, packed.left - zones.left);
	for (struct zone zone; packed_next_zone(&zones, &zone); start = zones.at) {
		struct reader bytes = reader_of(start, (size_t)(zones.at - start));
		uint32_t ordinal = take_ordinal(&census, zone_name(&zone));
		const struct stored_zone *old = zoneset_find(set, zone_name(&zone), ordinal);

		place = place_after(set, old, place);
		if (!old || old->place != place || !stored_zone_equals(old, bytes))
			zoneset_add(delta, bytes, ordinal, place);
		fiber_yield();
	}
	mark_absent(set, &census, delta);
	INDEX_EACH (link, &census.names)
		index_remove(&census.names, link);
	free(census.links);
	return reader_done(&zones) && start == zones.at;
}

void zoneset_delta_to_nothing(const struct zoneset *set, struct zoneset *delta)
{
	mark_absent(set, &(struct census){0}, delta);
}

bool zoneset_is_changed_by(const struct zoneset *set, const struct zoneset *delta)
{
	return delta->by_name.len || !buf_equal(&set->header, &delta->header);
}
