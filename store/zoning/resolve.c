#include "store/zoning/resolve.h"

#include "store/zoning/aliases.h"

static bool find_blocks(const struct zonedb *zonedb, struct zone zone, struct vec *blocks,
			struct error *error)
{
	size_t bytes = 0, count = 0;
	struct member member;

	for (const uint8_t *start = zone.members.at;
	     packed_next_member(&zone.members, &member, NULL); start = zone.members.at) {
		if (member.type != MEMBER_ALIAS) {
			bytes += (size_t)(zone.members.at - start);
			count++;
			continue;
		}

		const struct alias *alias = aliases_find(zonedb, member.nqn);
		if (!alias)
			return FAIL(error, "the alias '%s' is not defined", member.nqn);
		bytes += alias->block->members.len;
		count += alias->block->count;
		if (bytes > ZONEGROUP_PACKED_MAX)
			return FAIL(error, "is too large once its aliases are resolved");
		vec_push(blocks, alias->block);
	}
	return count <= ZONE_COUNT_MAX ||
	       FAIL(error, "has more than %d members once its aliases are resolved",
		    ZONE_COUNT_MAX);
}

static void unfold_for_good(struct zoneset *delta, struct stored_zone *zone)
{
	struct buf room = {0}, packed = {0};
	struct zone whole = stored_zone_unfold(zone, &room);
	uint32_t ordinal = zone->ordinal;
	uint64_t place = zone->place;

	packed_write_zone(&packed, &whole);
	zoneset_remove(delta, zone);
	zoneset_add(delta, reader_of_buf(&packed), ordinal, place);
	buf_free(&room);
	buf_free(&packed);
}

bool resolve_zone(const struct zonedb *zonedb, const struct stored_zone *config,
		  struct zoneset *delta, struct error *error)
{
	struct vec blocks = {0};
	bool ok = !config->alias_uses ||
		  find_blocks(zonedb, stored_zone_open(config), &blocks, error) ||
		  FAIL_IN(error, "zone '%s': ", stored_zone_name(config));

	if (ok) {
		struct stored_zone *zone = zoneset_add_folded(
			delta, stored_zone_packed(config), &blocks, config->ordinal, config->place);

		if (blocks.len && zonedb->state->old.aliases_plain)
			unfold_for_good(delta, zone);
	}
	vec_free(&blocks);
	return ok;
}

bool resolve_check_size(size_t bytes, struct error *error)
{
	return bytes <= ZONEGROUP_PACKED_MAX ||
	       FAIL(error, "the ZoneGroup is too large once its aliases are resolved");
}

bool resolve_is_current(const struct zonedb *zonedb, const struct span *span)
{
	const struct alias *alias = aliases_find(zonedb, span->alias);

	return alias && alias->block == span->block;
}

void resolve_back(const struct zonedb *zonedb, const struct stored_zone *active, struct buf *out)
{
	struct zone zone = stored_zone_open(active);
	struct buf members = {0};

	for (struct span span = spans_of(active); span_next(&span);) {
		struct reader kept =
			span.block && resolve_is_current(zonedb, &span) ? span.field : span.members;

		buf_append(&members, kept.at, kept.left);
	}
	zone.members = reader_of_buf(&members);
	zone.member_count = packed_count_members(zone.members);
	packed_write_zone(out, &zone);
	buf_free(&members);
}
