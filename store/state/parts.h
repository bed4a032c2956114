/*
 * A large command travels through the log in parts, because libraft sends no heartbeat while it
 * copies and checksums an entry. The parts wait in SQLite, so that a snapshot may fall between two
 * of them. A last command joins them, and only then does anything change.
 */
#pragma once

#include "store/state/state.h"

#define PART_BYTES (512 * KIB)

/* Carries the part of whole that starts at offset or, if there is none, joins the parts. */
struct buf parts_command(uint64_t id, struct reader whole, size_t offset);
bool parts_apply(struct state *state, struct command *command, struct outcome *outcome);
/* Moves the parts that a COMMAND_JOIN names into whole. False if some have expired. May yield. */
bool parts_join(struct state *state, const struct command *command, struct buf *whole);
/* What has been appended to a COMMAND_JOIN: see store/ahead.h. */
struct reader parts_summary(const struct command *command);
/* For a COMMAND_JOIN that parts_join could not resolve. */
bool parts_refuse(struct state *state, struct command *command, struct outcome *outcome);
/* Drops those that a node has left behind. */
void parts_expire(struct state *state);
