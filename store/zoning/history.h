/*
 * The last active generations of each ZoneGroup. They outlive a deactivation, so it can be undone.
 * A generation is stored as the delta that leads back to it from whatever came next.
 */
#pragma once

#include "store/zoning/zonedb.h"

#define HISTORY_KEPT 20

/* Call it before the active copy takes the delta. next has no key for a deactivation. */
void history_record(struct zonedb *zonedb, const struct group *group, struct versioned next,
		    const struct zoneset *delta, struct actor actor);
/* The newest generation on record, or 0. */
uint32_t history_latest(struct zonedb *zonedb, const char *originator, const char *name);
/*
 * If that generation is kept, fills an empty delta with the way to it from the active copy. It may
 * yield, and no other call of it may run meanwhile.
 */
bool history_delta(struct zonedb *zonedb, const char *originator, const char *name,
		   uint32_t generation, struct zoneset *delta);
/* A new array, newest first. */
json_t *history_list(struct zonedb *zonedb, const char *originator, const char *name);
void history_load(struct zonedb *zonedb);
