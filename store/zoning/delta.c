#include "store/zoning/delta.h"

/* Leaves room to put zones between others, without moving those that follow. */
#define PLACE_GAP 1024

uint64_t delta_next_place(const struct zoneset *set)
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

static void mark_absent(struct model *model, const struct zoneset *set, const struct census *census,
			struct zoneset *delta)
{
	INDEX_EACH (link, &set->by_name) {
		const struct stored_zone *zone = link->item;

		if (index_count(&census->names, key_str(stored_zone_name(zone))) <= zone->ordinal)
			zoneset_add_marker(delta, zone);
		model_yield(model);
	}
}

bool delta_to_packed(struct model *model, const struct zoneset *set, struct reader packed,
		     struct zoneset *delta)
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
		model_yield(model);
	}
	mark_absent(model, set, &census, delta);
	INDEX_EACH (link, &census.names)
		index_remove(&census.names, link);
	free(census.links);
	return reader_done(&zones) && start == zones.at;
}

void delta_to_nothing(struct model *model, const struct zoneset *set, struct zoneset *delta)
{
	mark_absent(model, set, &(struct census){0}, delta);
}

bool delta_changes(const struct zoneset *set, const struct zoneset *delta)
{
	return delta->by_name.len || !buf_equal(&set->header, &delta->header);
}
