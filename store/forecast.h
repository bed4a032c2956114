/*
 * Tells that a registration will succeed, before the commands ahead of it in the log are applied.
 * It assumes the worst of those: that each record is a new entry, and that nothing makes room.
 * The model may be in the middle of them, or of a preview. So a forecast can miss a success, but
 * never promises one wrongly.
 */
#pragma once

#include "store/model.h"

/* Zeroed, it has nothing ahead. */
struct forecast {
	bool blind; /* something ahead may change the rules */
	size_t added;
	size_t added_by_pull; /* whose owner is not known */
	struct index by_owner, by_eid;
};

/* For each command that has not been applied whole, in any order. */
void forecast_note(struct forecast *forecast, const struct command *command);
/* The same for a COMMAND_JOIN whose parts have been applied. May yield. */
void forecast_note_parts(struct forecast *forecast, struct state *state,
			 const struct command *join);
/* For the command that follows those. */
bool forecast_assures(const struct forecast *forecast, struct model *model,
		      const struct command *command);
/* Leaves it zeroed. */
void forecast_free(struct forecast *forecast);
