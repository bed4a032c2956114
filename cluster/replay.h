/*
 * What a start would have to do again: the time that entries have taken to apply since the last
 * snapshot. A short entry can be much work, so this makes snapshots due too.
 */
#pragma once

#include "common/mem.h"

struct cluster;

struct replay {
	uint64_t work_ns; /* since a snapshot was last begun */
	uint64_t begun_index,
		begun_ns; /* that snapshot, and the work that it saves once it is stored */
	bool asked;
	uint64_t stop_index; /* that a snapshot must reach before the node stops, or 0 */
};

/* An entry has taken so long. */
void replay_note_work(struct cluster *cluster, uint64_t ns);
/* A snapshot has been begun, or loaded. */
void replay_note_snapshot(struct cluster *cluster);
/* For a node that stops: whether nothing worth a snapshot is left. Otherwise it has one taken. */
bool replay_is_short(struct cluster *cluster);
