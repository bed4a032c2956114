/*
 * What follows from a staged change without being in any page yet: who can no longer connect,
 * register or be pulled, and which entries a new purge time dooms.
 */
#pragma once

#include "store/difference/difference.h"

/* Zeroed is nothing. */
struct aftermath {
	json_t *locked_out, *purges; /* arrays for the preview */
	size_t count;
	struct error objection; /* the first that the guard refuses, or no text */
};

/* Also adds warnings, and its part of the preview's id, to the change's edits. May yield. */
void aftermath_find(struct aftermath *aftermath, struct views *views, struct edit_log *edits,
		    const struct baseline *since);
bool aftermath_guard(const struct aftermath *aftermath, struct outcome *outcome);
/* Adds "locked_out" and "purges" to a preview. */
void aftermath_describe(const struct aftermath *aftermath, json_t *preview);
void aftermath_free(struct aftermath *aftermath);

/* Why the keys and settings of that moment fail every pull of the DDC; or NULL. */
const char *aftermath_pull_obstacle(const struct views *views, struct moment at,
				    const struct ddc *ddc);
