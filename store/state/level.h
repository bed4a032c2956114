/*
 * The feature level: which release's rules the cluster follows. A command is applied by the level
 * in force at its place in the log, never by that of the program. The level is stored as the
 * version of the schema, and only ever rises.
 */
#pragma once

#include "store/state/nodes.h"

/* That of this release. A release adds at most one. */
#define LEVEL_MAX 3
/* That of the last release. Below it a node replays its log, but neither serves nor has peers. */
#define LEVEL_MIN 2

/* The version that a node of this release announces. It ends with the level. */
const char *level_own_version(void);
/* The highest level that the node with this announced version can follow. */
unsigned level_of_version(const char *version);
/* The length of an announced version without its level. */
size_t level_version_len(const char *version);

/* Puts the level of the state's schema in force, with its old rules and its settings. */
void level_load(struct state *state);
/* Refuses, and names them, if some nodes have announced that they cannot follow that level. */
bool level_check_nodes(const struct nodes *nodes, unsigned level, struct outcome *outcome);
/* Refuses unless the cluster has reached that level. */
bool level_require(const struct nodes *nodes, unsigned level, struct outcome *outcome);
