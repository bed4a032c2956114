/* Holds the staged change to its token's scope, which is zonedb->scope. Each refuses with 403. */
#pragma once

#include "store/zoning/zonedb.h"

bool confinement_admit_group(const struct zonedb *zonedb, const char *originator, const char *name,
			     struct outcome *outcome);
/* An alias must be named like the token's groups, and no other group may use it. */
bool confinement_admit_alias(const struct zonedb *zonedb, const char *name,
			     struct outcome *outcome);
/* For packed members of a group or an alias of that name. */
bool confinement_admit_members(const struct zonedb *zonedb, const char *name, struct reader members,
			       struct outcome *outcome);
/* The same for each zone that comes or changes. May yield. */
bool confinement_admit_delta(const struct zonedb *zonedb, const char *name,
			     const struct zoneset *delta, struct outcome *outcome);
