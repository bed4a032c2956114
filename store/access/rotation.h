/*
 * A change of the cluster key that is under way. Each node reports the steps that it has made
 * durable, and takes the next only when all have made the last. So at every moment each node
 * accepts the key that any other dials with, and a node that is down only delays the change.
 */
#pragma once

#include "common/secret.h"
#include "store/state/state.h"

enum rotation_step {
	ROTATION_ACCEPTS = 1, /* the new key beside the old */
	ROTATION_USES = 2,
	ROTATION_FORGOT = 3, /* the old key */
	ROTATION_DONE = 4    /* said once, for all */
};

/* False if no change is under way. */
bool rotation_key(struct state *state, char key[SECRET_TEXT_SIZE]);
unsigned rotation_step_of(struct state *state, uint64_t node);
void rotation_clear(struct state *state);

struct buf rotation_begin_command(struct actor actor, const char *key);
struct buf rotation_step_command(const char *key, uint64_t node, enum rotation_step step);
bool rotation_apply_begin(struct state *state, struct command *command, struct outcome *outcome);
bool rotation_apply_step(struct state *state, struct command *command, struct outcome *outcome);
