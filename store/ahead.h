/*
 * Tells that a registration will succeed, before the commands ahead of it in the log are applied.
 * It assumes the worst of those: that each record is a new entry, and that nothing makes room.
 * The model may be in the middle of them, or of a preview. So this can miss a success, but
 * never promises one wrongly.
 */
#pragma once

#include "store/model.h"

/* Zeroed, it has nothing ahead. */
struct ahead {
	bool blind; /* something ahead may change the rules */
	size_t added;
	size_t added_by_pull; /* whose owner is not known */
	struct index by_owner, by_eid;
};

/*
 * Appends to the COMMAND_JOIN for a large command what ahead_note needs of that. Its parts are
 * megabytes, and may still be on their way to the database.
 */
void ahead_summarize(struct buf *join, struct reader whole);
/* For each command that has not been applied whole, in any order. */
void ahead_note(struct ahead *ahead, const struct command *command);
/* For the command that follows those. */
bool ahead_cannot_refuse(const struct ahead *ahead, struct model *model,
			 const struct command *command);
/* Leaves it zeroed. */
void ahead_free(struct ahead *ahead);
