/* When to take a snapshot, and how one gets from the service thread's state to the replica and
 * back. */
#pragma once

#include "cluster/consensus/thread.h"

void snapshots_init(struct consensus *consensus);
/* For each entry that is applied. */
void snapshots_note_entry(struct consensus *consensus, size_t len);
/* Once a turn: begins one if it is due. */
void snapshots_advance(struct consensus *consensus);
void snapshots_ended(struct consensus *consensus, bool stored);
/* Takes the image of the one that a start has found, or a leader has sent. */
void snapshots_restore(struct consensus *consensus, struct buf *image);

static inline bool snapshots_exist(const struct consensus *consensus)
{
	return consensus->replica.log.snapshot.index;
}
