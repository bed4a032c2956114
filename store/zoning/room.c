#include "store/zoning/room.h"

#include "store/zoning/aliases.h"

#define DATABASE_BYTES_MAX (256 * MIB)
#define DATABASE_OBJECTS_MAX 200000
/* What each takes beyond its packed form. An active member is in an index, and has a stamp. */
#define COPY_OVERHEAD 1024
#define ZONE_OVERHEAD 256
#define ALIAS_OVERHEAD 384
#define CONFIGURED_MEMBER_OVERHEAD 32
#define ACTIVE_MEMBER_OVERHEAD 128

static size_t room_of(const struct zonedb *zonedb, struct zoneset_size size, enum zone_db db)
{
	if (zonedb->state->old.aliases_copied)
		return size.bytes + size.zones * ZONE_OVERHEAD;
	return (size.bytes ? COPY_OVERHEAD : 0) + size.folded_bytes + size.zones * ZONE_OVERHEAD +
	       size.fields *
		       (db == ZONE_DB_ACTIVE ? ACTIVE_MEMBER_OVERHEAD : CONFIGURED_MEMBER_OVERHEAD);
}

size_t room_of_set(const struct zonedb *zonedb, const struct zoneset *set, enum zone_db db)
{
	return room_of(zonedb, zoneset_measure(set, NULL), db);
}

size_t room_of_alias(const struct zonedb *zonedb, const struct block *block)
{
	if (!block || zonedb->state->old.aliases_copied)
		return block ? block->members.len : 0;
	return ALIAS_OVERHEAD + block->members.len + block->count * CONFIGURED_MEMBER_OVERHEAD;
}

static size_t room_of_block(const struct zonedb *zonedb, const struct block *block)
{
	return zonedb->state->old.aliases_copied ? 0
						 : ALIAS_OVERHEAD + block->members.len +
							   block->count * ACTIVE_MEMBER_OVERHEAD;
}

void room_use_blocks(struct zonedb *zonedb, const struct stored_zone *zone, int sign)
{
	zonedb->active_fields += (uint64_t)sign * stored_zone_open(zone).member_count;
	VEC_EACH (struct block *, block, &zone->blocks) {
		block->zonedb_uses += (uint64_t)sign;
		if (block->zonedb_uses != (sign > 0))
			continue;
		zonedb->bytes += (uint64_t)sign * room_of_block(zonedb, block);
		zonedb->active_fields += (uint64_t)sign * block->count;
	}
}

void room_count(struct zonedb *zonedb)
{
	zonedb->bytes = zonedb->active_fields = 0;
	INDEX_EACH (link, &zonedb->blocks)
		((struct block *)link->item)->zonedb_uses = 0;
	INDEX_EACH (link, &zonedb->aliases)
		zonedb->bytes += room_of_alias(zonedb, ((const struct alias *)link->item)->block);
	INDEX_EACH (link, &zonedb->by_name) {
		const struct group *group = link->item;

		for (enum zone_db db = 0; db < ZONE_DBS; db++)
			zonedb->bytes += room_of_set(zonedb, &group->zones[db], db);
		INDEX_EACH (zone, &group->zones[ZONE_DB_ACTIVE].by_name)
			room_use_blocks(zonedb, zone->item, 1);
	}
}

bool room_check(const struct zonedb *zonedb, const struct versioned *object, size_t from, size_t to,
		bool for_ddc, struct outcome *outcome)
{
	/* DDCs may fill half, so that they cannot shut the administrators out. */
	size_t share = for_ddc ? 2 : 1;
	size_t objects = zonedb->by_name.len + zonedb->aliases.len;

	if (to > from && zonedb->bytes - from + to > DATABASE_BYTES_MAX / share)
		return REFUSE(outcome, OUTCOME_FULL,
			      "the Zoning database is full: it would take %zu MiB of %zu",
			      (size_t)(zonedb->bytes - from + to + MIB - 1) / MIB,
			      DATABASE_BYTES_MAX / share / MIB);
	if (!object->key && (objects > DATABASE_OBJECTS_MAX / share ||
			     zonedb->state->counters.last_key >= (UINT32_MAX - 1) / share))
		return REFUSE(outcome, OUTCOME_FULL, "the Zoning database is full");
	return true;
}

/* Each block's note becomes how many more zones have it. */
static void note_uses(const struct stored_zone *zone, int sign, uint64_t mark, struct vec *touched)
{
	VEC_EACH (struct block *, block, &zone->blocks) {
		if (block_mark(block, mark))
			vec_push(touched, block);
		block->note += sign;
	}
}

static void add_blocks(const struct zonedb *zonedb, const struct zoneset *active,
		       const struct zoneset *delta, size_t *from, size_t *to)
{
	uint64_t mark = block_new_mark();
	struct vec touched = {0};

	if (!zonedb->blocks.len)
		return;
	INDEX_EACH (link, &delta->by_name) {
		const struct stored_zone *old = zoneset_match(active, link->item);

		note_uses(link->item, 1, mark, &touched);
		if (old)
			note_uses(old, -1, mark, &touched);
	}
	VEC_EACH (const struct block *, block, &touched) {
		*from += block->zonedb_uses ? room_of_block(zonedb, block) : 0;
		*to += block->zonedb_uses + (uint64_t)block->note ? room_of_block(zonedb, block)
								  : 0;
	}
	vec_free(&touched);
}

bool room_check_delta(const struct zonedb *zonedb, const struct group *group, enum zone_db db,
		      const struct zoneset *delta, bool for_ddc, struct outcome *outcome)
{
	struct zoneset_size size = zoneset_measure(&group->zones[db], delta);
	size_t from = room_of_set(zonedb, &group->zones[db], db), to = room_of(zonedb, size, db);

	if (size.zones > ZONE_COUNT_MAX)
		return REFUSE(outcome, OUTCOME_FULL, "a ZoneGroup has at most %d zones",
			      ZONE_COUNT_MAX);
	if (size.bytes > ZONEGROUP_PACKED_MAX)
		return REFUSE(outcome, OUTCOME_FULL, "a ZoneGroup holds at most %zu MiB, packed",
			      ZONEGROUP_PACKED_MAX / MIB);
	if (db == ZONE_DB_ACTIVE)
		add_blocks(zonedb, &group->zones[db], delta, &from, &to);
	return room_check(zonedb, &group->copies[db], from, to, for_ddc, outcome);
}
