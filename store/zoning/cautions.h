/*
 * What a person should know before acting on a group's pending edits. These only add warnings to
 * the edit log, and never refuse. They may yield.
 */
#pragma once

#include "store/zoning/zonedb.h"

/* If the delta of an activation would bring back what the last rollback took away. */
void cautions_rolled_back(struct zonedb *zonedb, const struct group *group, const char *actor,
			  const struct zoneset *delta);
/* If pending edits are those of others. fate is what is about to become of them. */
void cautions_others_edits(struct zonedb *zonedb, const struct group *group, const char *actor,
			   const char *fate);
/* Of packed members whose NQN looks like a pattern, which it is not. */
void cautions_patterns(struct zonedb *zonedb, struct reader members);
/* Of what an undo does beside going back to that generation. */
void cautions_undo(struct zonedb *zonedb, const struct group *group, uint32_t generation);
