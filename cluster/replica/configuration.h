/*
 * Which configuration is in force, and whether it is committed. libraft keeps that up step by step,
 * and goes wrong at a start, when a change is overwritten, and when a snapshot arrives. Here it is
 * worked out from the log, whenever that may have changed.
 */
#pragma once

#include "cluster/replica/libraft.h"
#include "common/buf.h"

struct configurations {
	/* That of the newest snapshot. */
	struct buf base;
	raft_index base_index;
	raft_index latest_index;
	bool stale; /* for the owner to set */
};

void configurations_set_base(struct configurations *all, const struct raft_snapshot *snapshot);
/* Fills out, which the caller closes, with the one in force at that entry. Returns its index. */
raft_index configurations_at(const struct configurations *all, struct raft *raft, raft_index index,
			     struct raft_configuration *out);
/* Puts libraft right. Not from inside a call to it. */
void configurations_enforce(struct configurations *all, struct raft *raft);
void configurations_free(struct configurations *all);
