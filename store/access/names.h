/* The names that administrators give to NQNs, so that people need not read or type those. */
#pragma once

#include "common/index.h"
#include "store/state/state.h"

#define NAME_BYTES_MAX 64

struct name {
	struct index_link by_nqn, by_name, by_folded;
};

struct names {
	struct state *state;
	struct index by_nqn, by_name, by_folded;
};

/* A name can stand wherever an NQN does: in a member, a list or a table. */
bool names_check(const char *name, struct error *error);
/* Both are NULL if there is none, and hold until the next command is applied. */
const char *names_of(const struct names *names, const char *nqn);
const char *names_nqn(const struct names *names, const char *name);
/*
 * The NQN other than but whose name a person would take for that one, or NULL. No command may ask
 * this: earlier releases stored such pairs, and what folds alike goes by each node's Unicode
 * tables.
 */
const char *names_lookalike(const struct names *names, const char *name, const char *but);

/* While applying: gives the name of one NQN, which has one, to another in place of its own. */
void names_move(struct names *names, const char *from, const char *to);
/* The name "" deletes. */
struct buf names_command(struct actor actor, const char *nqn, const char *name);
bool names_apply(struct names *names, struct command *command, struct outcome *outcome);
void names_load(struct names *names);
void names_free(struct names *names);
