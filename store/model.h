/*
 * The replicated state machine. Applying the same commands in the same order gives the same state
 * on every node: nothing here reads a clock, a socket or a random source. Every change is written
 * through to SQLite, from which model_open rebuilds the indexes. One thread owns a model.
 *
 * This is the face for the layers above. Within store/, a module takes only the part that it needs.
 */
#pragma once

#include "common/fiber.h"
#include "store/access/names.h"
#include "store/access/repeats.h"
#include "store/audit/retention.h"
#include "store/registry/ddcs.h"
#include "store/state/audit.h"
#include "store/state/controller_ids.h"
#include "store/views/view.h"

struct model {
	struct state state;
	struct nodes nodes;
	struct controller_ids controller_ids;
	struct credentials credentials;
	struct names names;
	struct registry registry;
	struct presence presence;
	struct ddcs ddcs;
	struct agents agents;
	struct zonedb zonedb;
	struct views views;
	struct repeats repeats;
	struct retention retention;
};

/* Takes db. The model must stay where it is until model_close. */
bool model_load(struct model *model, struct db *db, struct error *error);
/* The same for a plain database, which is created if need be. */
bool model_open(struct model *model, const char *path, struct error *error);
void model_close(struct model *model);

/* Commands are applied between these two, which make one SQLite transaction. */
void model_begin(struct model *model);
void model_commit(struct model *model);
/* Between entries: tells the observer whose views may have changed. May yield. */
void model_announce(struct model *model);
/* Starts a log entry. */
void model_advance(struct model *model, uint64_t index, uint64_t wall_ms, uint64_t elapsed_ms);
/* The caller frees outcome. */
void model_apply(struct model *model, struct command *command, struct outcome *outcome);
/*
 * Whether to apply the command on a fiber. It then pauses, and hosts that are served meanwhile see
 * none of it or all of it. The owner must not apply, preview or commit during such a pause.
 */
bool model_may_take_long(const struct model *model, const struct command *command);

/* Gives a new cluster its NQN and first token. Does nothing to a cluster that has them. */
struct buf model_found_command(const char *nqn, const char *admin_token);
/*
 * The first command after a restore or a recovery. It lifts every GENCTR above any that hosts saw
 * in the history that was lost, and forgets the old nodes. admin_token may be NULL.
 */
struct buf model_resume_command(const char *admin_token);
