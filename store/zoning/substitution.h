/*
 * Puts one NQN in another's place in every alias, and in both copies of each of the CDC's
 * ZoneGroups. Each copy is rewritten by itself, so what was pending stays pending.
 */
#pragma once

#include "store/zoning/zonedb.h"

#define SUBSTITUTION_ACTION "nqn.replace"

/* The caller fills in all but the counts, and writes the audit record afterwards. */
struct substitution {
	struct zonedb *zonedb;
	const char *old, *new;
	struct actor actor;
	const uint8_t *token_hash; /* of the Lock-Token, or NULL */

	size_t aliases, zones[ZONE_DBS];
};

/* Only on the stage, which must be dropped after a refusal. May yield. */
bool substitution_run(struct substitution *it, struct outcome *outcome);
