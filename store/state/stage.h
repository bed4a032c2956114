/*
 * The stage holds a change that is not in force yet, so that it can be judged, and then committed
 * or dropped at a cost that follows its size.
 *
 * Commands run on the stage as they do anywhere, and note here how to finish or take back each
 * step. What hosts read stays hidden meanwhile: entries, active zones, DDCs and keys have a
 * lifetime in revisions, and whenever the fiber pauses, the counters and the settings are those
 * from before the change. The Zoning database is edited in place, so its readers must wait while
 * the stage is open.
 *
 * Writes to SQLite wait for the commit. Only the audit log and the history, which commands also
 * read, are written at once, under a savepoint. A preview writes nothing, and so needs no room on
 * disk.
 *
 * While the stage is closed, each step is committed at once.
 */
#pragma once

#include "common/vec.h"
#include "store/state/counters.h"
#include "store/state/settings.h"

struct fiber;
struct state;

struct stage {
	bool open;
	bool preview;		   /* it will be dropped */
	const struct fiber *fiber; /* that has opened it, or NULL */
	struct counters counters_before;
	struct settings settings_before; /* borrowed */
	struct buf steps;
	struct buf writes; /* of struct buf: large pieces, which leave no holes in the heap */
	size_t write_count;
	json_t *actions; /* borrowed. Unless NULL, a preview lists here what it would audit */
};

/* An object exists from one revision until just before another. Zeroed is for ever. */
struct lifetime {
	uint64_t since, until;
};

static inline bool lifetime_covers(const struct lifetime *lifetime, uint64_t revision)
{
	return lifetime->since <= revision && (!lifetime->until || revision < lifetime->until);
}

typedef void (*stage_action)(void *owner, void *object);

/* Unless it is for a preview, call it within a transaction. */
void stage_open(struct state *state, bool preview);
/* May yield, but puts the whole change in force in one step. */
void stage_commit(struct state *state);
/* May yield. */
void stage_drop(struct state *state);
/* Whether the caller runs in a pause of the change. It must then write nothing, and read no zones.
 */
bool stage_is_paused(const struct state *state);
/* For code that also runs off the stage, where a pause would show half a command. */
void stage_yield(const struct state *state);
/* The last revision that is in force. */
uint64_t stage_base(const struct state *state);

/* See STATE_WRITE. */
void stage_write(struct state *state, const char *sql, const struct db_value *values);
/* One of the two will run, unless it is NULL: commits in the order of steps, drops in reverse. */
void stage_add(struct state *state, stage_action commit, stage_action drop, void *owner,
	       void *object);
/* Call it before a number changes that a drop must restore. */
void stage_keep(struct state *state, uint64_t *number);
/* These start and end a lifetime at the running command. destroy runs once nobody can see it. */
void stage_create(struct state *state, struct lifetime *lifetime, stage_action destroy, void *owner,
		  void *object);
void stage_retire(struct state *state, struct lifetime *lifetime, stage_action destroy, void *owner,
		  void *object);

/* The number of steps so far. */
size_t stage_position(const struct state *state);
/* Appends the objects with that destructor that were created or retired from a position on. */
void stage_objects(const struct state *state, size_t position, stage_action destroy,
		   struct vec *objects);
