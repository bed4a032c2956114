/* The consensus thread's state, shared by the modules that run on it and by no others. */
#pragma once

#include "cluster/consensus/consensus.h"
#include "cluster/peer/transport.h"
#include "cluster/replica/replica.h"

/* Another member, as of Raft's current configuration. */
struct neighbour {
	struct consensus *consensus;
	uint64_t id; /* 0 in a free place */
	char raft_address[PEER_ADDRESS_SIZE];
	struct peer_address address;
	bool voter;
	struct link *link; /* the mesh link that this node dialled */
	uint64_t next_dial_ms, heard_ms, show_life_ms;
	struct dismissal dismissal; /* the last on that link, or of term 0 */
	uint64_t led_term;	    /* libraft goes on naming a leader after its term has ended */
	uint64_t stored_index, told_commit; /* in this term, if this node leads */
};

struct consensus {
	struct consensus_options options;
	uv_loop_t loop;
	uv_thread_t thread;
	uv_timer_t timer;
	uv_prepare_t before_sleep;
	struct mailbox mailbox, *service;
	struct worker workers[LANES];

	struct replica replica;
	struct raft *raft; /* the replica's, and so is guard */
	struct guard *guard;
	struct transport transport;
	struct neighbour neighbours[MEMBERS_MAX];
	struct list callers; /* mesh links that others dialled */
	bool disk_full;
	unsigned level; /* the cluster's feature level; 0 until the service thread knows it */
	uint64_t stop_ms;

	struct {
		struct consensus_status told;
		uint64_t route, told_ms, regressions;
		/* What the leader has committed by now, and had at goal_ms. */
		uint64_t leader_commit, goal, goal_ms;
		uint64_t fresh_ms; /* this node has all that was committed by then */
	} status;

	struct {
		struct list queue; /* of mail */
		size_t queued_bytes;
		struct raft_apply request;
		bool in_flight;
		uint64_t clock_base_ms;
	} commits;

	struct {
		uint64_t entries, bytes; /* since the last one */
		uint64_t size, count, index, retry_ms;
		uint64_t window_ms, window_bytes, burst_until_ms;
		bool required; /* the state began from a backup, not the log */
		uv_sem_t pinned;
		struct db *_Atomic view;
	} snapshots;

	struct {
		struct raft_change change;
		bool changing;
		uint64_t successor, successor_ms; /* whom leadership is to go to, and since when */
		struct raft_transfer transfers[8];
		size_t transfer_count;
		bool transferring;
	} membership;

	struct {
		bool wanted, asking;
		struct host_port next;
		uint64_t next_ms, complain_ms;
		size_t refusals;
	} join;

	struct {
		uint64_t leader, term, since_ms, next_ms;
		uint64_t tick_ms, longest_silence_ms;
		/* From the leader, plus the time that this thread has been held up since. */
		uint64_t heard_ms;
	} failover;

	struct {
		uint64_t until_ms;
		unsigned misdialled;
		bool founding; /* this start has made a new, empty cluster */
	} split_brain;
};

static inline uint64_t consensus_now(const struct consensus *consensus)
{
	return uv_now(&consensus->loop);
}

/* Whom this node takes for the leader, or 0. */
static inline uint64_t consensus_leader(struct consensus *consensus)
{
	const char *address;
	raft_id id;

	raft_leader(consensus->raft, &id, &address);
	return raft_state(consensus->raft) == RAFT_LEADER ? consensus->raft->id : id;
}
