#include "store/zoning/pending.h"

#include "common/fiber.h"
#include "store/zoning/aliases.h"
#include "store/zoning/member_list.h"
#include "store/zoning/resolve.h"

/* Why a zone is listed. It is the active zone that is listed as dropped, and else the configured.
 */
enum pending_reason {
	PENDING_CHANGED,
	PENDING_MOVED, /* or it gets the same members through other aliases */
	PENDING_DROPPED
};

static bool resolves_to(const struct zonedb *zonedb, const struct stored_zone *config,
			const struct stored_zone *active, struct buf *spans)
{
	struct buf resolved = {0};
	struct error unused;

	if (!config->alias_uses)
		return stored_zone_equals(active, stored_zone_packed(config));
	bool same = resolve_zone(zonedb, config, active->len, &resolved, spans, &unused) &&
		    stored_zone_equals(active, reader_of_buf(&resolved));
	buf_free(&resolved);
	return same;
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
	struct buf spans = {0};

	if (active)
		list_remove(&active->pending);
	if (!config) {
		if (active)
			note(group, active, PENDING_DROPPED);
		return;
	}
	list_remove(&config->pending);
	if (!active || !resolves_to(zonedb, config, active, &spans))
		note(group, config, PENDING_CHANGED);
	else if (config->place != active->place || !buf_equal(&spans, &active->spans))
		note(group, config, PENDING_MOVED);
	buf_free(&spans);
}

void pending_adopt_spans(struct zonedb *zonedb)
{
	INDEX_EACH (link, &zonedb->by_alias) {
		const struct alias_uses *uses = link->item;
		struct stored_zone *active =
			zoneset_match(&uses->group->zones[ZONE_DB_ACTIVE], uses->zone);

		if (!active || active->spans.len)
			continue;
		if (!resolves_to(zonedb, uses->zone, active, &active->spans))
			buf_free(&active->spans);
		zonedb_save_spans(zonedb, active);
	}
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

static bool keeps_members(const struct zonedb *zonedb, const struct stored_zone *config,
			  const struct stored_zone *active)
{
	struct buf resolved = {0};
	struct error unused;
	struct zone next;
	bool ok = resolve_zone(zonedb, config, ZONEGROUP_PACKED_MAX, &resolved, NULL, &unused);
	struct reader packed = reader_of_buf(&resolved);

	ok = ok && packed_next_zone(&packed, &next) &&
	     member_list_has_all(next.members, stored_zone_open(active).members);
	buf_free(&resolved);
	return ok;
}

bool pending_removes_members(const struct zonedb *zonedb, const struct group *group)
{
	LIST_EACH (node, &group->pending) {
		const struct stored_zone *zone = CONTAINER_OF(node, struct stored_zone, pending);
		const struct stored_zone *active =
			zoneset_match(&group->zones[ZONE_DB_ACTIVE], zone);

		if (zone->pending_reason == PENDING_DROPPED ||
		    (active && !keeps_members(zonedb, zone, active)))
			return true;
		fiber_yield();
	}
	return false;
}

static bool add_resolved(const struct zonedb *zonedb, const struct stored_zone *zone,
			 struct zoneset *delta, struct error *error)
{
	struct buf resolved = {0}, spans = {0};
	bool ok = resolve_zone(zonedb, zone, ZONEGROUP_PACKED_MAX, &resolved, &spans, error);

	if (ok)
		zoneset_add(delta, reader_of_buf(&resolved), zone->ordinal, zone->place)->spans =
			buf_move(&spans);
	buf_free(&resolved);
	buf_free(&spans);
	return ok;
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
		size_t before = delta->zone_bytes;

		if (zone->pending_reason == PENDING_DROPPED) {
			zoneset_add_marker(delta, zone);
		} else {
			ok = add_resolved(zonedb, zone, delta, error);
			bytes += delta->zone_bytes - before;
		}
		ok = ok && resolve_check_size(bytes, error);
		fiber_yield();
	}
	vec_free(&zones);
	return ok && resolve_check_size(zoneset_measure(&group->zones[ZONE_DB_ACTIVE], delta).bytes,
					error);
}
