#include "store/zoneset/zoneset.h"

#include "common/assert.h"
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

struct span spans_of(const struct stored_zone *zone)
{
	return (struct span){.rest = stored_zone_open(zone).members, &zone->blocks};
}

bool span_next(struct span *span)
{
	struct reader start = span->rest, ahead = start;
	struct member member = {0};

	*span = (struct span){start, .rest = {0}, span->blocks, span->next_block};
	if (span->next_block == span->blocks->len)
		return start.left;
	span->rest = start;
	while (packed_next_member(&ahead, &member, NULL) && member.type != MEMBER_ALIAS)
		span->rest = ahead;
	span->members.left -= span->rest.left;
	if (span->members.left || member.type != MEMBER_ALIAS)
		return span->members.left;
	span->block = span->blocks->items[span->next_block++];
	span->members = reader_of_buf(&span->block->members);
	span->alias = member.nqn;
	span->field = reader_of(start.at, start.left - ahead.left);
	span->rest = ahead;
	return true;
}

struct zone stored_zone_unfold(const struct stored_zone *zone, struct buf *room)
{
	struct zone whole = stored_zone_open(zone);

	if (!zone->blocks.len)
		return whole;
	room->len = 0;
	for (struct span span = spans_of(zone); span_next(&span);)
		buf_append(room, span.members.at, span.members.left);
	whole.members = reader_of_buf(room);
	whole.member_count = zone->whole_count;
	return whole;
}

static void pack_whole(const struct stored_zone *zone, struct buf *out)
{
	struct buf room = {0};
	struct zone whole = stored_zone_unfold(zone, &room);

	packed_write_zone(out, &whole);
	buf_free(&room);
}

bool stored_zone_equals(const struct stored_zone *zone, struct reader packed)
{
	struct buf whole = {0};

	if (zone->whole_len != packed.left)
		return false;
	if (zone->blocks.len)
		pack_whole(zone, &whole);

	bool equal =
		memcmp(whole.len ? whole.data : zone->bytes->packed, packed.at, packed.left) == 0;
	buf_free(&whole);
	return equal;
}

bool stored_zones_fold_alike(const struct stored_zone *a, const struct stored_zone *b)
{
	return a->len == b->len && memcmp(a->bytes->packed, b->bytes->packed, a->len) == 0;
}

/* Of two that fold alike. */
static size_t count_same_blocks(const struct stored_zone *a, const struct stored_zone *b)
{
	size_t count = 0;

	while (count < MIN_OF(a->blocks.len, b->blocks.len) &&
	       a->blocks.items[count] == b->blocks.items[count])
		count++;
	return count;
}

bool stored_zones_are_identical(const struct stored_zone *a, const struct stored_zone *b)
{
	return stored_zones_fold_alike(a, b) &&
	       count_same_blocks(a, b) == MAX_OF(a->blocks.len, b->blocks.len);
}

/* As after an edit that puts one member of an alias in the place of another. */
static bool differ_in_a_block(const struct stored_zone *a, const struct stored_zone *b)
{
	size_t at = count_same_blocks(a, b);

	return stored_zones_fold_alike(a, b) && at < MIN_OF(a->blocks.len, b->blocks.len) &&
	       ((struct block *)a->blocks.items[at])->members.len ==
		       ((struct block *)b->blocks.items[at])->members.len;
}

bool stored_zones_are_equal(const struct stored_zone *a, const struct stored_zone *b)
{
	struct buf whole = {0};

	if (a->whole_len != b->whole_len || differ_in_a_block(a, b))
		return false;
	if (stored_zones_are_identical(a, b))
		return true;
	pack_whole(b, &whole);

	bool equal = stored_zone_equals(a, reader_of_buf(&whole));
	buf_free(&whole);
	return equal;
}

static void release_bytes(struct stored_zone *zone)
{
	if (--zone->bytes->refs == 0)
		free(zone->bytes);
}

void stored_zone_share(struct stored_zone *zone, const struct stored_zone *other)
{
	if (!other || !stored_zones_fold_alike(zone, other))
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

/* sign is 1, or -1 to take it out. */
static void count_zone(struct zoneset_size *size, const struct stored_zone *zone, int sign)
{
	size->zones += (size_t)sign;
	size->bytes += (size_t)sign * zone->whole_len;
	size->folded_bytes += (size_t)sign * zone->len;
	size->fields += (size_t)sign * stored_zone_open(zone).member_count;
}

static void link_zone(struct zoneset *set, struct stored_zone *zone)
{
	struct zone opened = stored_zone_open(zone);
	struct zone_key room;

	index_add(&set->by_name, &zone->by_name, zone,
		  zone_key(&room, zone_name(&opened), zone->ordinal));
	count_zone(&set->size, zone, 1);
	set->last_place = MAX_OF(set->last_place, zone->place);
	set->order.len = 0;
}

static void unlink_zone(struct zoneset *set, struct stored_zone *zone)
{
	index_remove(&set->by_name, &zone->by_name);
	count_zone(&set->size, zone, -1);
	set->order.len = 0;
}

static void take_blocks(struct stored_zone *zone, const struct vec *blocks)
{
	zone->whole_len = zone->len;
	zone->whole_count = stored_zone_open(zone).member_count;
	if (!blocks->len)
		return;
	zone->blocks = (struct vec){mem_alloc(blocks->len * sizeof(void *)), 0, blocks->len};
	VEC_EACH (struct block *, block, blocks)
		vec_push(&zone->blocks, block_ref(block));
	for (struct span span = spans_of(zone); span_next(&span);) {
		zone->whole_len += span.block ? span.members.left - span.field.left : 0;
		zone->whole_count += span.block ? span.block->count - 1 : 0;
	}
}

struct stored_zone *zoneset_add_folded(struct zoneset *set, struct reader packed,
				       const struct vec *blocks, uint32_t ordinal, uint64_t place)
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
	take_blocks(zone, blocks);
	link_zone(set, zone);
	return zone;
}

struct stored_zone *zoneset_add(struct zoneset *set, struct reader packed, uint32_t ordinal,
				uint64_t place)
{
	return zoneset_add_folded(set, packed, &(struct vec){0}, ordinal, place);
}

void zoneset_refold(struct zoneset *set, struct stored_zone *zone, const struct stored_zone *like)
{
	ASSERT(!zone->blocks.len);
	count_zone(&set->size, zone, -1);
	release_bytes(zone);
	zone->bytes = like->bytes;
	zone->bytes->refs++;
	zone->len = like->len;
	take_blocks(zone, &like->blocks);
	count_zone(&set->size, zone, 1);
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
	VEC_EACH (struct block *, block, &zone->blocks)
		block_unref(block);
	vec_free(&zone->blocks);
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

	opened.member_count = zone->whole_count;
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

/* The same, with each zone's offset in the wire form. */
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
	struct zoneset_size size = set->size;

	size.bytes += (delta ? delta : set)->header.len;
	size.folded_bytes += (delta ? delta : set)->header.len;
	if (!delta)
		return size;
	INDEX_EACH (link, &delta->by_name) {
		const struct stored_zone *next = link->item, *old = zoneset_match(set, next);

		if (next->place != PLACE_GONE)
			count_zone(&size, next, 1);
		if (old)
			count_zone(&size, old, -1);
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
		pack_whole(zone, out);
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
	struct buf room = {0};

	packed_paint_header(&window, reader_of_buf(&set->header), order->len);
	for (size_t i = count_before(order, offset); i < order->len; i++) {
		const struct stored_zone *zone = order->items[i];

		if (zone->wire_at >= window.end)
			break;
		packed_paint_zone(&window, zone->wire_at, stored_zone_unfold(zone, &room));
	}
	buf_free(&room);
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
