/*
 * The feature level: which release's rules the cluster follows. A command is applied by the level
 * in force at its place in the log, never by that of the binary, so old and new nodes agree while
 * they are mixed. The level is stored as the version of the schema, and only ever rises.
 */
#pragma once

#include "store/state/nodes.h"

/* The highest that this release can follow. A release adds at most one. */
#define LEVEL_MAX 3

/* A level 1 node refuses an announcement with a new field, so the level ends its version. */
#define LEVEL_SUFFIX " level "
/* The highest level that the node with this announced version can follow. */
unsigned level_of_version(const char *version);
/* The length of an announced version without its level. */
size_t level_version_len(const char *version);

/* Refuses, and names the nodes to upgrade, if the cluster is below the level that what needs. */
bool level_require(const struct nodes *nodes, unsigned level, const char *what,
		   struct outcome *outcome);

/* Raises the level by one, unless a node has announced that it cannot follow. */
struct buf level_raise_command(unsigned level);
bool level_apply_raise(struct nodes *nodes, struct command *command, struct outcome *outcome);
