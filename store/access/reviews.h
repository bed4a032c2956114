/*
 * The stored reviews. One holds a change that is not made yet, and what it was shown to do. Until
 * it is approved nothing else knows of it. store/review.h has the commands that decide one.
 */
#pragma once

#include "store/access/tokens.h"

/* The numbers are stored. */
enum review_state {
	REVIEW_OPEN = 0,
	REVIEW_APPROVED = 1,
	REVIEW_REJECTED = 2,
	REVIEW_WITHDRAWN = 3,
	REVIEW_EXPIRED = 4
};

/* What its author hands in. Borrows everything. */
struct review_draft {
	const char *person, *scope; /* of the author's token */
	const char *comment, *preview;
	bool forced;
	struct reader summary, shown; /* two JSON objects: for lists, and the rest */
	struct reader command;
};

/* An open review, as a copy. */
struct review {
	uint64_t id;
	char *author, *person, *scope, *comment, *preview;
	bool forced;
	struct buf command;
};

struct buf reviews_add_command(struct actor author, const struct review_draft *draft);
/* The outcome's data is the id. If its author has asked for just that before, it is that one's. */
bool reviews_apply_add(struct state *state, struct command *command, struct outcome *outcome);

/* Refuses unless there is such a review, and it is open. The caller frees it if this is true. */
bool reviews_get_open(struct state *state, uint64_t id, struct review *review,
		      struct outcome *outcome);
void review_free(struct review *review);
/* These three are for use while applying. The actor's comment is kept as the reason. */
void reviews_close(struct state *state, uint64_t id, enum review_state fate, struct actor actor);
void reviews_expire(struct state *state);
/* For a state that has gone back in time, in which a review may be open that was decided. */
void reviews_expire_all(struct state *state);

size_t reviews_count_open(struct state *state);
/* A new array of at most limit reviews after that id, without what they were shown to do. */
json_t *reviews_list(struct state *state, bool all, uint64_t after, size_t limit);
/* Appends one as JSON, whole. False if there is none. */
bool reviews_write(struct state *state, uint64_t id, struct buf *out);
