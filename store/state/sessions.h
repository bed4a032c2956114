/*
 * Request ids. Each run of a node is a session that numbers its commands. A command applies only if
 * its number is above the session's last, so one that was sent twice applies once.
 */
#pragma once

#include "store/state/state.h"

/* 0 for an unknown session. */
uint64_t sessions_last(struct state *state, uint64_t session);
/* Records the number and returns true, unless the command must be skipped. */
bool sessions_admit(struct state *state, uint64_t session, uint64_t sequence);
/* A run of one session's commands has its row written once. Call this before a commit. */
void sessions_save(struct state *state);
