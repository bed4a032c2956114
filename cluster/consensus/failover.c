#include "cluster/consensus/failover.h"

#include "cluster/consensus/mesh.h"

/* Long enough for a pre-vote and a vote, which waits for the disk. */
#define TURN_MS 30
/* Lets the other followers see their own links close. */
#define FIRST_TURN_MS 5

static size_t voters_below(const struct consensus *consensus, uint64_t id, uint64_t except)
{
	size_t count = 0;

	for (size_t i = 0; i < MEMBERS_MAX; i++) {
		const struct neighbour *it = &consensus->neighbours[i];

		count += it->voter && it->id != except && it->id < id;
	}
	return count;
}

void failover_suspect(struct consensus *consensus, uint64_t id)
{
	if (id != consensus_leader(consensus) || consensus->transport.suspended)
		return;
	consensus->failover.leader = id;
	consensus->failover.term = consensus->raft->current_term;
	consensus->failover.since_ms = consensus_now(consensus);
	consensus->failover.next_ms = consensus_now(consensus) + FIRST_TURN_MS +
				      TURN_MS * voters_below(consensus, consensus->raft->id, id);
	failover_advance(consensus);
}

void failover_advance(struct consensus *consensus)
{
	struct raft *raft = consensus->raft;
	uint64_t now = consensus_now(consensus), leader = consensus->failover.leader;

	if (!leader)
		return;
	if (raft->current_term != consensus->failover.term ||
	    mesh_linked(mesh_find(consensus, leader)) ||
	    now - consensus->failover.since_ms > consensus->options.election_ms) {
		consensus->failover.leader = 0;
		return;
	}
	/* A follower that knows a leader refuses votes. Its last messages may still be arriving. */
	if (raft_state(raft) == RAFT_FOLLOWER)
		raft->follower_state.current_leader.id = 0;
	if (now < consensus->failover.next_ms)
		return;
	consensus->failover.next_ms += TURN_MS * (voters_below(consensus, UINT64_MAX, leader) + 1);
	raft->election_timer_start = now - 2ULL * consensus->options.election_ms;
	guard_tick(consensus->guard);
}
