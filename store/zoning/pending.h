/*
 * The zones in which a ZoneGroup's configured copy, with its aliases resolved, differs from the
 * active one. The list is kept up with every change, so that an activation looks at no other zone.
 */
#pragma once

#include "store/zoning/zonedb.h"

/* Call it for a zone, or its marker, that has changed in either copy. */
void pending_review(struct zonedb *zonedb, struct group *group, const struct stored_zone *changed);
/* Call it for an alias that has changed. It may yield. */
void pending_review_alias(struct zonedb *zonedb, const char *name);
/* Whether activating the configured copy would change the active one. */
bool pending_exists(const struct group *group);
/* Whether activating it would change the members or properties of the zone with that name. */
bool pending_has(const struct group *group, const char *zone);
/* Appends the listed zones by place: the configured version of each, or else the active one. */
void pending_zones(const struct group *group, struct vec *zones);
/* For the moment at which blocks begin: folds each active zone that has no pending edit. */
void pending_adopt_blocks(struct zonedb *zonedb);
/* Whether activating it would take a member out of any zone. It may yield. */
bool pending_removes_members(const struct zonedb *zonedb, const struct group *group);
/* Fills an empty delta with what activating would do. It may yield. */
bool pending_delta(struct zonedb *zonedb, const struct group *group, struct zoneset *delta,
		   struct error *error);
