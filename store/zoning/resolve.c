#include "store/zoning/resolve.h"

#include "store/zoning/aliases.h"

static bool resolve_members(const struct zonedb *zonedb, struct zone *zone, size_t limit,
			    struct buf *out, struct buf *spans, struct error *error)
{
	struct member member;
	struct reader field;

	while (packed_next_member(&zone->members, &member, &field)) {
		if (member.type != MEMBER_ALIAS) {
			packed_write_field(out, field.at, field.left);
			continue;
		}
		const struct alias *alias = aliases_find(zonedb, member.nqn);
		if (!alias)
			return FAIL(error, "the alias '%s' is not defined", member.nqn);
		if (out->len + alias->members.len > limit)
			return FAIL(error, "is too large once its aliases are resolved");
		if (spans && !zonedb->state->old.aliases_plain) {
			buf_str(spans, member.nqn);
			buf_u32(spans, (uint32_t)out->len);
			buf_u32(spans, (uint32_t)alias->members.len);
		}
		buf_append(out, alias->members.data, alias->members.len);
	}
	zone->members = reader_of_buf(out);
	zone->member_count = packed_count_members(zone->members);
	return zone->member_count <= ZONE_COUNT_MAX ||
	       FAIL(error, "has more than %d members once its aliases are resolved",
		    ZONE_COUNT_MAX);
}

bool resolve_zone(const struct zonedb *zonedb, const struct stored_zone *stored, size_t limit,
		  struct buf *out, struct buf *spans, struct error *error)
{
	struct zone zone = stored_zone_open(stored);
	struct buf members = {0};
	bool ok = packed_count_aliases(zone.members) == 0 ||
		  resolve_members(zonedb, &zone, limit, &members, spans, error) ||
		  FAIL_IN(error, "zone '%s': ", zone_name(&zone));

	if (ok)
		packed_write_zone(out, &zone);
	buf_free(&members);
	return ok;
}

bool resolve_check_size(size_t bytes, struct error *error)
{
	return bytes <= ZONEGROUP_PACKED_MAX ||
	       FAIL(error, "the ZoneGroup is too large once its aliases are resolved");
}

bool resolve_next_span(const struct stored_zone *active, struct reader *spans, struct span *span)
{
	struct reader members = stored_zone_open(active).members;

	if (!reader_more(spans))
		return false;
	span->alias = reader_str(spans);
	span->start = reader_u32(spans);
	size_t len = reader_u32(spans);
	reader_take(&members, span->start);
	span->members = reader_of(reader_take(&members, len), len);
	return !spans->failed && !members.failed;
}

bool resolve_span_is_current(const struct zonedb *zonedb, const struct span *span)
{
	const struct alias *alias = aliases_find(zonedb, span->alias);

	return alias && alias->members.len == span->members.left &&
	       (!alias->members.len ||
		memcmp(alias->members.data, span->members.at, span->members.left) == 0);
}

void resolve_back(const struct zonedb *zonedb, const struct stored_zone *active, struct buf *out)
{
	struct reader spans = reader_of_buf(&active->spans);
	struct zone zone = stored_zone_open(active);
	struct buf members = {0};
	uint8_t wire[MEMBER_SIZE];
	size_t done = 0;

	for (struct span span; resolve_next_span(active, &spans, &span);) {
		if (span.start < done || !resolve_span_is_current(zonedb, &span))
			continue;
		buf_append(&members, zone.members.at + done, span.start - done);
		member_encode(wire, &(struct member){span.alias, .type = MEMBER_ALIAS});
		packed_write_field(&members, wire, sizeof(wire));
		done = span.start + span.members.left;
	}
	buf_append(&members, zone.members.at + done, zone.members.left - done);
	zone.members = reader_of_buf(&members);
	zone.member_count = packed_count_members(zone.members);
	packed_write_zone(out, &zone);
	buf_free(&members);
}
