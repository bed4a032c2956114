#include "store/zoning/pending.h"

#include "common/fiber.h"
#include "store/zoneset/member_list.h"
#include "store/zoning/aliases.h"
#include "store/zoning/resolve.h"

/* Why a zone is listed. It is the active zone that is listed as dropped, and else the configured.
 */
enum pending_reason {
	PENDING_CHANGED,
	PENDING_MOVED, /* or it gets the same members through other aliases */
	PENDING_DROPPED
};

/* Returns it as it would be activated, in the empty scratch set; or NULL. */
static const struct stored_zone *try_resolving(const struct zonedb *zonedb,
					       const struct stored_zone *config,
					       struct zoneset *scratch)
{
	struct error unused;

	if (!config->alias_uses)
		return config;
	return resolve_zone(zonedb, config, scratch, &unused) ? zoneset_match(scratch, config)
							      : NULL;
}

static void note(struct group *group, struct stored_zone *zone, enum pending_reason reason)
{
	zone->pending_reason = (uint8_t)reason;
	list_append(&group->pending, &zone->pending);
}

void pending_review(struct zonedb *zonedb, struct group *group, const struct stored_zone *changed)
{
	struct stored_zone *config = zoneset_match(&group->zones[ZONE_DB_CONFIG], changed);
	struct stored_zone *active = zoneset_match(&group->zones[ZONE_DB_ACTIVE], changed);
	struct zoneset scratch = {0};

	if (active)
		list_remove(&active->pending);
	if (!config) {
		if (active)
			note(group, active, PENDING_DROPPED);
		return;
	}
	list_remove(&config->pending);

	const struct stored_zone *next = active ? try_resolving(zonedb, config, &scratch) : NULL;
	if (!next || !stored_zones_are_equal(next, active))
		note(group, config, PENDING_CHANGED);
	else if (config->place != active->place || !stored_zones_are_identical(next, active))
		note(group, config, PENDING_MOVED);
	zoneset_free(&scratch);
}

void pending_adopt_blocks(struct zonedb *zonedb)
{
	INDEX_EACH (link, &zonedb->by_alias) {
		const struct alias_uses *uses = link->item;
		struct zoneset *set = &uses->group->zones[ZONE_DB_ACTIVE], scratch = {0};
		struct stored_zone *active = zoneset_match(set, uses->zone);
		const struct stored_zone *next =
			active && !active->blocks.len ? try_resolving(zonedb, uses->zone, &scratch)
						      : NULL;

		if (next && stored_zones_are_equal(next, active))
			zoneset_refold(set, active, next);
		zoneset_free(&scratch);
	}
	zonedb_save_folded(zonedb);
}

void pending_review_alias(struct zonedb *zonedb, const char *name)
{
	INDEX_EACH_KEY (link, &zonedb->by_alias, key_str(name)) {
		const struct alias_uses *uses = link->item;

		/* A zone's uses of one alias are next to each other. */
		if (!link->next || link->next->item != uses)
			pending_review(zonedb, uses->group, uses->zone);
		fiber_yield();
	}
}

static bool same_order(const struct group *group)
{
	const struct vec *config = zoneset_order(&group->zones[ZONE_DB_CONFIG]);
	const struct vec *active = zoneset_order(&group->zones[ZONE_DB_ACTIVE]);
	bool same = config->len == active->len;

	for (size_t i = 0; same && i < config->len; i++)
		same = zoneset_match(&group->zones[ZONE_DB_ACTIVE], config->items[i]) ==
		       active->items[i];
	return same;
}

bool pending_exists(const struct group *group)
{
	LIST_EACH (node, &group->pending)
		if (CONTAINER_OF(node, struct stored_zone, pending)->pending_reason !=
		    PENDING_MOVED)
			return true;
	/* Other places can still make the same order. */
	return !buf_equal(&group->zones[ZONE_DB_CONFIG].header,
			  &group->zones[ZONE_DB_ACTIVE].header) ||
	       (!list_empty(&group->pending) && !same_order(group));
}

static bool is_edited(const struct stored_zone *zone)
{
	return zone && list_linked(&zone->pending) && zone->pending_reason != PENDING_MOVED;
}

bool pending_has(const struct group *group, const char *zone)
{
	return is_edited(zoneset_find(&group->zones[ZONE_DB_CONFIG], zone, 0)) ||
	       is_edited(zoneset_find(&group->zones[ZONE_DB_ACTIVE], zone, 0));
}

/* The list's own order depends on when the node started. */
void pending_zones(const struct group *group, struct vec *zones)
{
	LIST_EACH (node, &group->pending)
		vec_push(zones, CONTAINER_OF(node, struct stored_zone, pending));
	vec_sort_unique(zones, stored_zone_order);
}

/* A block's note is the last block that it was found to have all the members of. */
static bool blocks_only_grow(const struct stored_zone *from, const struct stored_zone *to,
			     uint64_t mark)
{
	if (!stored_zones_fold_alike(from, to))
		return false;
	for (size_t i = 0; i < to->blocks.len; i++) {
		struct block *before = from->blocks.items[i], *after = to->blocks.items[i];

		block_mark(after, mark);
		if (before != after && after->note != (intptr_t)before &&
		    !member_list_has_all(reader_of_buf(&after->members),
					 reader_of_buf(&before->members)))
			return false;
		after->note = (intptr_t)before;
	}
	return true;
}

static bool keeps_members(const struct zonedb *zonedb, const struct stored_zone *config,
			  const struct stored_zone *active, uint64_t mark)
{
	struct buf before = {0}, after = {0};
	struct zoneset scratch = {0};
	const struct stored_zone *next = try_resolving(zonedb, config, &scratch);
	bool keeps = next && (blocks_only_grow(active, next, mark) ||
			      member_list_has_all(stored_zone_unfold(next, &after).members,
						  stored_zone_unfold(active, &before).members));

	zoneset_free(&scratch);
	buf_free(&before);
	buf_free(&after);
	return keeps;
}

bool pending_removes_members(const struct zonedb *zonedb, const struct group *group)
{
	uint64_t mark = block_new_mark();

	LIST_EACH (node, &group->pending) {
		const struct stored_zone *zone = CONTAINER_OF(node, struct stored_zone, pending);
		const struct stored_zone *active =
			zoneset_match(&group->zones[ZONE_DB_ACTIVE], zone);

		if (zone->pending_reason == PENDING_DROPPED ||
		    (active && !keeps_members(zonedb, zone, active, mark)))
			return true;
		fiber_yield();
	}
	return false;
}

bool pending_delta(struct zonedb *zonedb, const struct group *group, struct zoneset *delta,
		   struct error *error)
{
	const struct buf *header = &group->zones[ZONE_DB_CONFIG].header;
	struct vec zones = {0};
	size_t bytes = 0;
	bool ok = true;

	buf_append(&delta->header, header->data, header->len);
	pending_zones(group, &zones);
	for (size_t i = 0; ok && i < zones.len; i++) {
		const struct stored_zone *zone = zones.items[i];
		size_t before = delta->size.bytes;

		if (zone->pending_reason == PENDING_DROPPED) {
			zoneset_add_marker(delta, zone);
		} else {
			ok = resolve_zone(zonedb, zone, delta, error);
			bytes += delta->size.bytes - before;
		}
		ok = ok && resolve_check_size(bytes, error);
		fiber_yield();
	}
	vec_free(&zones);
	return ok && resolve_check_size(zoneset_measure(&group->zones[ZONE_DB_ACTIVE], delta).bytes,
					error);
}
