/*
 * Deciding a review. An approval takes the stored change along the one way of change.h, bound to
 * the preview that was shown. The change stays its author's in the audit log.
 */
#pragma once

#include "store/access/reviews.h"
#include "store/model.h"

/* preview, unless it is "", must be the review's. The actor's comment is the reason. */
struct buf review_command(struct actor actor, const struct token *token, uint64_t id,
			  enum review_state verdict, const char *preview);
/* May yield. */
bool review_apply(struct model *model, struct command *command, struct outcome *outcome);
/* The least role that may make the change, and so approve it. */
enum token_role review_role_for(struct reader change);
