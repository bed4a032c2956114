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
	uint64_t next_dial_ms, show_life_ms;
	struct dismissal dismissal; /* the last on that link, or of term 0 */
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
	struct transport transport;
	struct neighbour neighbours[MEMBERS_MAX];
	struct list callers; /* mesh links that others dialled */
	bool disk_full;
	unsigned level; /* the cluster's feature level; 0 until the service thread knows it */
	uint64_t stop_ms, tick_ms;

	struct {
		struct consensus_status told;
		uint64_t route, told_ms;
		uint64_t goal, goal_ms; /* what the leader had committed, and when */
		uint64_t fresh_ms;	/* this node has all that was committed by then */
	} status;

	struct {
		uint64_t entries, bytes; /* since the last one */
		uint64_t size, count, index, retry_ms;
		uint64_t window_ms, window_bytes, burst_until_ms;
		bool required; /* the state began from a backup, not the log */
		bool taking;
		enum {
			WANTED_NOT,
			WANTED_AFTER_BURST,
			WANTED_NOW
		} wanted;
		unsigned trailing;
		struct job copy;
		struct buf image;
		uv_sem_t pinned;
		struct db *_Atomic view;
	} snapshots;

	struct {
		bool wanted, asking;
		struct host_port next;
		uint64_t next_ms, complain_ms;
		size_t refusals;
	} join;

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
static inline uint64_t consensus_leader(const struct consensus *consensus)
{
	return replica_leader(&consensus->replica);
}

static inline uint64_t consensus_id(const struct consensus *consensus)
{
	return replica_id(&consensus->replica);
}

static inline const struct raft_configuration *consensus_members(const struct consensus *consensus)
{
	return &consensus->replica.log.members;
}
