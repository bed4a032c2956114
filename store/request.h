/*
 * A write through REST is judged where it applies, in the order of the log: its token must still be
 * good, it must not be a repeat, and what it was worked out from must not have changed.
 */
#pragma once

#include "store/model.h"

struct request_terms {
	const uint8_t *token_hash;
	const struct repeat_id *id; /* NULL without an Idempotency-Key */
	/* For the renderer. Without one the key is only claimed, for work that is outside the log.
	 */
	struct reader note;
	const json_t *basis; /* see basis.h; or NULL */
	uint64_t basis_hash;
};

/* Wraps command, which it takes. May yield. */
struct buf request_command(struct actor actor, const struct request_terms *terms,
			   struct buf *command);
/* Replaces such a command with the one inside it. */
bool request_unwrap(struct command *command);
/* Overwrites outcome. That of a claim has created set if it is the first. */
void request_apply(struct model *model, struct command *command, struct outcome *outcome);
