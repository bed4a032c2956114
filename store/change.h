/*
 * The one way for a change: stage, difference of views, preview or guard, audit, commit. A change
 * is one command, or a bundle of them. A preview runs the very same code and drops the result,
 * audit records included. Everything here may yield.
 */
#pragma once

#include "store/command_table.h"
#include "store/difference/aftermath.h"
#include "store/difference/closings.h"
#include "store/difference/preview.h"
#include "store/model.h"

/* What an administrator may ask of any change. */
#define CHANGE_COMMENT_MAX 500
struct change_terms {
	bool force;
	const char *preview;  /* the id of the effect that it must have, or "" */
	const char *comment;  /* for the audit log, or "" */
	json_t *scope;	      /* of the token, or NULL; see store/state/scope.h */
	bool emergency;	      /* it goes round require_review */
	const char *approver; /* of its review, or NULL; no part of a command */
};

struct change {
	struct model *model;
	struct baseline start;
	struct outcome objection; /* the guard's first */
	bool rolls_back, guarded, admits;
	enum second_person second_person; /* the strictest of its commands' */
	struct closings closings;
	struct aftermath aftermath;
};

/* The commands of a bundle, or the one that a change is. */
struct change_parts {
	struct reader rest;
	bool bundled;
};

struct change_parts change_parts_of(struct reader change);
/* False at the end. For a part that no administrator can send, parts->rest has failed too. */
bool change_next_part(struct change_parts *parts, struct command *part);

/* Wraps command, which it takes. */
struct buf change_with_terms(struct actor actor, struct change_terms terms, struct buf *command);
/* Replaces such a command with the one inside it. */
bool change_unwrap(struct command *command);
/* Commands that can neither take long nor meet the guard skip the stage. */
bool change_is_staged(const struct model *model, const struct command *command);
/*
 * Applies a command of the log, of any type. Overwrites outcome. For a command with has_warnings
 * that succeeds, its data is an array of warnings, or NULL.
 */
void change_apply(struct model *model, struct command *command, struct outcome *outcome);
/* The same for a bundle or an administrator's command, on the stage. Borrows the terms. */
void change_apply_on_terms(struct model *model, struct command *command, struct change_terms terms,
			   struct outcome *outcome);
/*
 * For a review. A new object with the change's "preview" and the "actions" that it would audit; or
 * NULL if it would be refused on those terms, whatever require_review says.
 */
json_t *change_show(struct model *model, const struct buf *command, struct change_terms terms,
		    struct outcome *outcome);

/*
 * A preview, for a caller that builds a change step by step: it sees the model as the steps so far
 * would leave it. Locks are no obstacle. The model must be still until change_end_preview.
 */
void change_begin_preview(struct change *change, struct model *model);
/* Borrows command. After a refusal, which is left in outcome, only ending the preview is allowed.
 */
bool change_try(struct change *change, const struct buf *command, struct outcome *outcome);
/* Refuses as the change would be without force or a preview's id. */
bool change_check_guard(struct change *change, struct outcome *outcome);
/* A new object: that of preview_report, and whether the change needs force or an approval. */
json_t *change_report(struct change *change);
void change_end_preview(struct change *change);
