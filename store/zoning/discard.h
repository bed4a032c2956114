/* Takes back the edits that are not active: those to a group's configured copy and its aliases. */
#pragma once

#include "store/zoning/zoning.h"

/*
 * Makes the configured copy resolve to the active one, which must exist. An alias that another
 * group has activated in its present form is left, and its earlier members are written into the
 * zones instead. Sets changed. May yield.
 *
 * After a refusal the stage must be dropped.
 */
bool discard_edits(struct zonedb *zonedb, struct group *group, struct actor actor,
		   const uint8_t *token_hash, bool *changed, struct outcome *outcome);
