/* When to take a snapshot, and how one gets from the service thread's state to libraft and back. */
#pragma once

#include "cluster/consensus/thread.h"

/* Fills in that part of the state machine that libraft sees. */
void snapshots_init(struct consensus *consensus);
/* For each entry that is applied. */
void snapshots_note_entry(struct consensus *consensus, size_t len);
/* Whether the next entry, however small, would be followed by one. */
bool snapshots_are_due(const struct consensus *consensus);

static inline bool snapshots_exist(const struct consensus *consensus)
{
	return consensus->raft->log.snapshot.last_index;
}
