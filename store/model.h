/*
 * The replicated state machine. Applying the same commands in the same order gives the same state
 * on every node: nothing here reads a clock, a socket or a random source. Every change is written
 * through to SQLite, from which model_open rebuilds the indexes. One thread owns a model.
 */
#pragma once

#include "common/fiber.h"
#include "store/access/credentials.h"
#include "store/registry/ddcs.h"
#include "store/registry/presence.h"
#include "store/registry/registry.h"
#include "store/sqlite/db.h"
#include "store/state/audit.h"
#include "store/state/command.h"
#include "store/state/level.h"
#include "store/state/nodes.h"
#include "store/state/settings.h"
#include "store/views/active_zones.h"
#include "store/views/page.h"
#include "store/views/stamps.h"
#include "store/zoning/zonedb.h"

/* All 64 bits wide, so that they can be stored by one table of names. */
struct counters {
	uint64_t applied_index;
	uint64_t clock;	   /* milliseconds that leaders have seen pass; the time of leases */
	uint64_t revision; /* the number of commands that changed something */
	uint64_t last_entry, last_key, last_zone, last_zone_row, last_fence, last_history, last_ddc;
	uint64_t ddcs_stamp; /* the revision that last changed a DDC */
	uint64_t last_audit, audit_written[AUDIT_CLASSES], audit_dropped;
	uint64_t everyone_stamp[LOGS], unfiltered_stamp[LOGS];
};

struct model {
	struct db db;
	struct counters counters, saved;
	uint64_t wall_ms;  /* the leader's date for the entry being applied */
	uint64_t deadline; /* no tick is needed before this clock value */
	uint64_t mark;	   /* the last value used to mark visited entries */
	char nqn[NQN_SIZE];
	unsigned level; /* see level.h */
	bool may_pause; /* for the owner to set; see model_yield */

	struct settings settings;
	struct nodes nodes;
	struct registry registry;
	struct presence presence;
	struct ddcs ddcs;
	struct groups groups;
	struct index aliases, credentials;
	struct enforcement enforcement;
	struct stamps stamps;
	struct page_cache pages;
};

/* Takes db. The model must stay where it is until model_close. */
bool model_load(struct model *model, struct db *db, struct error *error);
/* The same for a plain database, which is created if need be. */
bool model_open(struct model *model, const char *path, struct error *error);
void model_close(struct model *model);

/* Commands are applied between these two, which make one SQLite transaction. */
void model_begin(struct model *model);
void model_commit(struct model *model);
/* Starts a log entry. */
void model_advance(struct model *model, uint64_t index, uint64_t wall_ms, uint64_t elapsed_ms);
/* The caller frees outcome. */
void model_apply(struct model *model, struct command *command, struct outcome *outcome);

/* The revision that the running command will have. */
static inline uint64_t model_next_revision(const struct model *model)
{
	return model->counters.revision + 1;
}

/*
 * For long work on zones, at points where every view is as before the command or as after it. The
 * owner may serve hosts meanwhile, but must not apply, preview or commit.
 */
static inline void model_yield(struct model *model)
{
	/* A host that connects now misses what the observer was told so far. */
	if (model->may_pause && fiber_yield())
		model->stamps.everyone = true;
}

/* Asks for a tick once the clock has reached deadline. */
static inline void model_expect(struct model *model, uint64_t deadline)
{
	model->deadline = MIN_OF(model->deadline, deadline);
}

/* Gives a new cluster its NQN and first token. Does nothing to a cluster that has them. */
struct buf model_found_command(const char *nqn, const char *admin_token);
/*
 * The first command after a restore or a recovery. It lifts every GENCTR above any that hosts saw
 * in the history that was lost, and forgets the old nodes. admin_token may be NULL.
 */
struct buf model_resume_command(const char *admin_token);
