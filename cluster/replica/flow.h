/*
 * How much a leader sends to each follower. libraft sends the whole backlog in one message, and
 * while it looks for where the logs meet, sends it again at every heartbeat. Here such a probe is
 * empty, and after it no more than a window is on its way at a time.
 */
#pragma once

#include "cluster/replica/libraft.h"

#define FLOW_PEERS 16

struct flow_peer {
	raft_id id;
	raft_index confirmed;
	raft_index resume_at; /* the first entry that was cut from the last message, or 0 */
	bool answered;
};

/* Zeroed is ready. All of it does nothing unless raft leads. */
struct flow {
	/* Told of a follower that has less than it once confirmed. May be NULL. */
	void (*regressed)(struct flow *flow, raft_id id, raft_index confirmed, raft_index left);

	raft_term term;
	struct flow_peer peers[FLOW_PEERS];
	bool can_send;
};

/* Cuts an outgoing AppendEntries down. */
void flow_trim(struct flow *flow, struct raft *raft, struct raft_message *message);
/* For an AppendEntries result, before libraft sees it. Takes over what a rejection calls for. */
void flow_take_result(struct flow *flow, struct raft *raft, struct raft_message *message);
/* Takes the index out of a result, and counts it only when libraft next looks for a quorum. */
void flow_count_later(struct raft *raft, struct raft_message *message);
/* After each call into libraft. Returns whether a tick would send something now. */
bool flow_settle(struct flow *flow, struct raft *raft);

/* What was sent to that node may have been lost. */
void flow_restart(struct flow *flow, struct raft *raft, raft_id id);
/* A snapshot is still on its way to that node, and must not be sent again. */
void flow_extend_snapshot(struct raft *raft, raft_id id);
bool flow_sends_snapshot(struct raft *raft, raft_id id);
/* How many entries up to index to keep in memory for followers that are catching up. */
unsigned flow_entries_needed(struct flow *flow, struct raft *raft, raft_index index);
