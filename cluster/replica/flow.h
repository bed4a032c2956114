/*
 * What a leader sends to each follower. The core counts their answers, but its own messages are not
 * used: it has one window, in entries, for all followers; it sends that again at each heartbeat
 * that goes unanswered; and it never goes back for a follower that has lost what it once confirmed.
 *
 * Here a probe for where the logs meet is empty, and after it a window of bytes is on its way.
 */
#pragma once

#include "cluster/disk/snapshot_file.h"
#include "cluster/replica/members.h"

struct replica;

struct peer_flow {
	raft_id id; /* 0 in a free place */
	enum {
		FLOW_PROBING,
		FLOW_SENDING,
		FLOW_READING, /* the snapshot that it needs */
		FLOW_INSTALLING
	} state;
	raft_index next, confirmed, told_commit;
	uint64_t sent_ms, heard_ms, snapshot_ms;
};

struct flow {
	struct peer_flow peers[MEMBERS_MAX];
	uint64_t regressions; /* times that a follower had less than it once confirmed */
};

/* This node has just been elected. The rest does nothing unless it leads. */
void flow_begin(struct replica *replica);
void flow_advance(struct replica *replica);
/* An answer to entries, a heartbeat or a snapshot. */
void flow_receive(struct replica *replica, struct raft_message *message);
/* The snapshot has been read for that node; its index is 0 if that failed. May take its image. */
void flow_send_snapshot(struct replica *replica, raft_id id, struct stored_snapshot *snapshot);

/* What was sent to that node may have been lost. */
void flow_restart(struct replica *replica, raft_id id);
/* More of a long message has left for that node. */
void flow_note_leaving(struct replica *replica, raft_id id);
/* This node has not run for so long, which is nobody's silence. */
void flow_excuse(struct replica *replica, uint64_t ms);

/* NULL unless this node leads, and that is another member. */
struct peer_flow *flow_find(struct replica *replica, raft_id id);
bool flow_is_in_touch(const struct replica *replica, const struct peer_flow *peer);
bool flow_has_quorum(struct replica *replica);
/* The first entry to keep in memory after a snapshot at index, for followers that are catching up.
 */
raft_index flow_oldest_needed(struct replica *replica, raft_index index);
uint64_t flow_heartbeat_ms(const struct replica *replica);
