/*
 * The quota of the Zoning database. Everything counts for about the memory that it takes, by a rule
 * that is the same on every node. What does not grow is never refused, so a database can always
 * shrink.
 */
#pragma once

#include "store/zoning/zonedb.h"

size_t room_of_set(const struct zonedb *zonedb, const struct zoneset *set, enum zone_db db);
/* block may be NULL. */
size_t room_of_alias(const struct zonedb *zonedb, const struct block *block);
/* An active zone comes, with a sign of 1, or goes. Its blocks count while any such zone has them.
 */
void room_use_blocks(struct zonedb *zonedb, const struct stored_zone *zone, int sign);
/* Counts everything afresh, after a load or when the rule has changed. */
void room_count(struct zonedb *zonedb);

/* Refuses if the database cannot let an object grow from one size to the other. */
bool room_check(const struct zonedb *zonedb, const struct versioned *object, size_t from, size_t to,
		bool for_ddc, struct outcome *outcome);
/* The same for a delta to one of a group's copies. */
bool room_check_delta(const struct zonedb *zonedb, const struct group *group, enum zone_db db,
		      const struct zoneset *delta, bool for_ddc, struct outcome *outcome);
