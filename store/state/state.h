/* What all parts of the model share: the database, the counters, the settings and the stage. */
#pragma once

#include "common/nqn.h"
#include "store/state/admitted.h"
#include "store/state/old_rules.h"
#include "store/state/stage.h"

/* See sessions.h. */
struct last_request {
	uint64_t session, sequence, applied_index;
	bool unsaved;
};

struct state {
	struct db db;
	struct counters counters, saved;
	struct settings settings;
	struct admitted admitted;
	struct stage stage;
	struct last_request last_request;
	uint64_t wall_ms;  /* the leader's date for the entry being applied */
	uint64_t deadline; /* no tick is needed before this clock value */
	char nqn[NQN_SIZE];
	unsigned level; /* see level.h */
	struct old_rules old;
};

/* A point in the history, as of which a view is taken. Borrows the settings. */
struct moment {
	uint64_t revision;
	const struct settings *settings;
};

/* The revision that the running command will have. */
static inline uint64_t state_next_revision(const struct state *state)
{
	return state->counters.revision + 1;
}

/* After the last command that has finished. */
static inline struct moment state_now(const struct state *state)
{
	return (struct moment){state->counters.revision, &state->settings};
}

/* With what the running command has done so far. */
static inline struct moment state_next(const struct state *state)
{
	return (struct moment){state_next_revision(state), &state->settings};
}

/* Asks for a tick once the clock has reached deadline. */
static inline void state_expect(struct state *state, uint64_t deadline)
{
	state->deadline = MIN_OF(state->deadline, deadline);
}

/* Moves every host's GENCTR of that log. */
static inline void state_stamp_everyone(struct state *state, enum log_kind log)
{
	state->counters.everyone_stamp[log] = state_next_revision(state);
}

/* Like DB_RUN, for tables that commands do not read. On the stage it waits for the commit. */
#define STATE_WRITE(state, sql, ...) stage_write(state, sql, DB_VALUES(__VA_ARGS__))
