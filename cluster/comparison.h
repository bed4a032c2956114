/*
 * Replicas compare their states. Each takes a digest now and then, and all do so at the same
 * entries: where the replicated clock passes a round number, or where the log has come to rest. A
 * node that a majority contradicts starts over, and takes their state.
 */
#pragma once

#include "cluster/consensus/consensus.h"
#include "store/sqlite/snapshot.h"

#define DIGESTS_KEPT 4

struct cluster;

struct digest {
	uint64_t index;
	char text[DIGEST_TEXT_SIZE];
};

struct replica_comparison {
	struct digest recent[DIGESTS_KEPT]; /* the newest first */
	uint64_t differing[MEMBERS_MAX];    /* the nodes whose latest comparison failed */
	uint64_t taken_ms, ask_ms;
	unsigned asks_left;
	bool due;    /* at the entry that was just applied */
	bool wanted; /* by a node that is at the same entry */

	bool busy;
	uv_work_t work;
	struct db view;
	struct digest next;
};

void comparison_init(struct cluster *cluster);
/* After an entry, with the clock as it was before. Returns whether a digest is due now. */
bool comparison_note_entry(struct cluster *cluster, uint64_t clock_before);
/* Then, and on a timer. */
void comparison_advance(struct cluster *cluster);
size_t comparison_differing(const struct cluster *cluster);
