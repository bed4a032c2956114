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

/*
 * Appends to the COMMAND_JOIN for a large command what a forecast needs of that. Its parts are
 * megabytes, and may still be on their way to the database.
 */
void forecast_summarize(struct buf *join, const struct state *state, struct reader whole);
/* For each command that has not been applied whole, in any order. */
void forecast_note(struct forecast *forecast, const struct command *command);
/* For the command that follows those. */
bool forecast_assures(const struct forecast *forecast, struct model *model,
		      const struct command *command);
/* Leaves it zeroed. */
void forecast_free(struct forecast *forecast);
