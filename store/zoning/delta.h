/* Deltas that lead from a copy of a ZoneGroup to another. They fill an empty one, and may yield.
 */
#pragma once

#include "store/model.h"

/* To the packed group. False if that is malformed. */
bool delta_to_packed(struct model *model, const struct zoneset *set, struct reader packed,
		     struct zoneset *delta);
/* To no copy at all. */
void delta_to_nothing(struct model *model, const struct zoneset *set, struct zoneset *delta);
bool delta_changes(const struct zoneset *set, const struct zoneset *delta);
/* For a zone that is added at the end. */
uint64_t delta_next_place(const struct zoneset *set);
