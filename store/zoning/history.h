/*
 * The last active generations of each ZoneGroup. They outlive a deactivation, so it can be undone.
 * A generation is stored as the delta that leads back to it from whatever came next.
 */
#pragma once

#include "store/zoning/zonedb.h"

#define HISTORY_KEPT 20

/* The newest generation that was made from the configured copy; zeroed if none is known. */
struct activation {
	uint32_t generation;
	uint64_t audit;	  /* its record */
	bool rolled_back; /* since then */
};

/*
 * Call it before the active copy takes the delta, and before the audit record is written. next has
 * no key for a deactivation. rolled_back_to is a generation, or 0.
 */
void history_record(struct zonedb *zonedb, const struct group *group, struct versioned next,
		    const struct zoneset *delta, struct actor actor, uint32_t rolled_back_to);
/* After that: the generation was not made from the configured copy, and is no activation. */
void history_mark_substitution(struct zonedb *zonedb);
struct activation history_last_activation(struct zonedb *zonedb, const struct group *group);
/* The generation that an undo returns to, or 0. Each further undo goes one step further back. */
uint32_t history_previous(struct zonedb *zonedb, const struct group *group);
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
