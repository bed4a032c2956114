#include "store/zoning/discard.h"

#include "common/fiber.h"
#include "store/zoning/aliases.h"
#include "store/zoning/confinement.h"
#include "store/zoning/locks.h"
#include "store/zoning/pending.h"
#include "store/zoning/resolve.h"

struct discard {
	struct zonedb *zonedb;
	struct group *group;
	struct actor actor;
	const uint8_t *token_hash;
	json_t *decided; /* the names of aliases */
	struct outcome *outcome;
};

static bool has_current_span(const struct zonedb *zonedb, const struct stored_zone *active,
			     const char *alias)
{
	for (struct span span = spans_of(active); span_next(&span);)
		if (span.block && strcmp(span.alias, alias) == 0 &&
		    resolve_is_current(zonedb, &span))
			return true;
	return false;
}

/* The first other group, by name, that enforces the alias as it is now; or NULL. */
static const struct group *other_enforcer(const struct discard *it, const char *alias)
{
	const struct group *first = NULL;

	INDEX_EACH_KEY (link, &it->zonedb->by_alias, key_str(alias)) {
		const struct alias_uses *uses = link->item;
		const struct stored_zone *active =
			zoneset_match(&uses->group->zones[ZONE_DB_ACTIVE], uses->zone);

		if (uses->group != it->group && active &&
		    (!first || zonedb_order(uses->group, first) < 0) &&
		    has_current_span(it->zonedb, active, alias))
			first = uses->group;
	}
	return first;
}

static bool restore_alias(struct discard *it, const struct span *span)
{
	if (json_object_get(it->decided, span->alias))
		return true;
	json_object_set_new(it->decided, span->alias, json_true());
	if (resolve_is_current(it->zonedb, span))
		return true;

	const struct group *other = other_enforcer(it, span->alias);
	if (other) {
		edit_log_warn(&it->zonedb->edits, true,
			      "the alias '%s' stays as it is, since the ZoneGroup '%s' has "
			      "activated it so; '%s' lists its earlier members instead",
			      span->alias, other->name, it->group->name);
		return true;
	}
	if (!confinement_admit_alias(it->zonedb, span->alias, &(struct outcome){0})) {
		edit_log_warn(&it->zonedb->edits, true,
			      "the alias '%s' stays as it is, since it is outside this token's "
			      "scope; '%s' lists its earlier members instead",
			      span->alias, it->group->name);
		return true;
	}
	return locks_admit_alias(it->zonedb, span->alias, it->actor, it->token_hash, it->outcome) &&
	       aliases_put(it->zonedb, span->alias, span->members, it->outcome);
}

static bool restore_aliases(struct discard *it)
{
	struct vec pending = {0};
	bool ok = true;

	pending_zones(it->group, &pending);
	VEC_EACH (const struct stored_zone *, zone, &pending) {
		const struct stored_zone *active =
			zoneset_match(&it->group->zones[ZONE_DB_ACTIVE], zone);

		if (!active)
			continue;
		for (struct span span = spans_of(active); ok && span_next(&span);)
			ok = !span.block || restore_alias(it, &span);
		fiber_yield();
	}
	vec_free(&pending);
	return ok;
}

static void delta_to_active(const struct discard *it, struct zoneset *delta)
{
	const struct zoneset *config = &it->group->zones[ZONE_DB_CONFIG];
	const struct zoneset *active = &it->group->zones[ZONE_DB_ACTIVE];
	struct vec pending = {0};
	struct buf packed = {0};

	buf_append(&delta->header, active->header.data, active->header.len);
	pending_zones(it->group, &pending);
	VEC_EACH (const struct stored_zone *, zone, &pending) {
		const struct stored_zone *wanted = zoneset_match(active, zone),
					 *now = zoneset_match(config, zone);

		fiber_yield();
		if (!wanted) {
			zoneset_add_marker(delta, zone);
			continue;
		}
		packed.len = 0;
		resolve_back(it->zonedb, wanted, &packed);
		if (!now || now->place != wanted->place ||
		    !stored_zone_equals(now, reader_of_buf(&packed)))
			zoneset_add(delta, reader_of_buf(&packed), wanted->ordinal, wanted->place);
	}
	buf_free(&packed);
	vec_free(&pending);
}

bool discard_edits(struct zonedb *zonedb, struct group *group, struct actor actor,
		   const uint8_t *token_hash, bool *changed, struct outcome *outcome)
{
	struct discard it = {zonedb, group, actor, token_hash, json_object(), outcome};
	size_t edits = zonedb->edits.count;
	struct zoneset delta = {0};
	bool ok = restore_aliases(&it);

	*changed = zonedb->edits.count != edits;
	if (ok)
		delta_to_active(&it, &delta);
	if (ok && zoneset_is_changed_by(&group->zones[ZONE_DB_CONFIG], &delta)) {
		*changed = true;
		ok = zonedb_configure(zonedb, group, &delta, outcome);
	}
	zoneset_free(&delta);
	json_decref(it.decided);
	return ok;
}
