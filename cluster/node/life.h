/*
 * Where a node stands between its start and its end. It only ever moves forward.
 *
 *   STARTING -> [ALONE] -> CAUGHT_UP -> STOPPING
 *   STARTING or ALONE -> QUITTING
 *
 * It can be REMOVED from any of those, and ABANDONED from any before it was told to stop.
 */
#pragma once

#include <stdbool.h>

enum life {
	LIFE_STARTING,
	LIFE_ALONE,	/* it has found no quorum, and serves what it knows was committed */
	LIFE_CAUGHT_UP, /* once, since this start */
	LIFE_STOPPING,	/* it finishes what is under way, and its state is still good */
	LIFE_QUITTING,	/* the same, but it had never caught up */
	LIFE_REMOVED,	/* it is no member any more, and is about to stop the loop */
	LIFE_ABANDONED, /* the same, because it would have founded a second cluster */
	LIVES
};

bool life_may_move(enum life from, enum life to);
/* The move must be one that is allowed. */
void life_move(enum life *life, enum life to);
/* Does nothing to a node that is ending already. */
void life_stop(enum life *life);

static inline bool life_has_caught_up(enum life life)
{
	return life == LIFE_CAUGHT_UP || life == LIFE_STOPPING;
}

/* Whether its state may be shown. */
static inline bool life_has_state(enum life life)
{
	return life == LIFE_ALONE || life_has_caught_up(life);
}

static inline bool life_has_left(enum life life)
{
	return life == LIFE_REMOVED || life == LIFE_ABANDONED;
}

static inline bool life_is_ending(enum life life)
{
	return life == LIFE_STOPPING || life == LIFE_QUITTING || life_has_left(life);
}
