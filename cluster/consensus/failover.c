#include "cluster/consensus/failover.h"

#include <inttypes.h>

#include "cluster/consensus/mesh.h"
#include "common/log.h"

/* Long enough for a pre-vote and a vote, which waits for the disk. */
#define TURN_MS 30
/* Lets the other followers see their own links close, or their own time run out. */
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

static uint64_t silence_ms(const struct consensus *consensus)
{
	return consensus_now(consensus) - consensus->failover.heard_ms;
}

static bool is_silent(const struct consensus *consensus)
{
	return silence_ms(consensus) >= consensus->options.election_ms;
}

static void begin_turns(struct consensus *consensus, uint64_t leader, uint64_t since_ms)
{
	consensus->failover.leader = leader;
	consensus->failover.term = consensus->raft->current_term;
	consensus->failover.since_ms = since_ms;
	consensus->failover.next_ms =
		since_ms + FIRST_TURN_MS +
		TURN_MS * voters_below(consensus, consensus->raft->id, leader);
}

static void take_turns(struct consensus *consensus)
{
	struct raft *raft = consensus->raft;
	uint64_t now = consensus_now(consensus), leader = consensus->failover.leader;

	if (raft->current_term != consensus->failover.term ||
	    (mesh_linked(mesh_find(consensus, leader)) && !is_silent(consensus)) ||
	    now - consensus->failover.since_ms > raft->election_timeout) {
		consensus->failover.leader = 0;
		consensus->failover.heard_ms = now;
		return;
	}
	/* A follower that knows a leader refuses votes. Its last messages may still be arriving. */
	if (raft_state(raft) == RAFT_FOLLOWER)
		raft->follower_state.current_leader.id = 0;
	if (now < consensus->failover.next_ms)
		return;
	consensus->failover.next_ms += TURN_MS * (voters_below(consensus, UINT64_MAX, leader) + 1);
	raft->election_timer_start = now - 2ULL * raft->election_timeout;
	guard_tick(consensus->guard);
}

static void watch_silence(struct consensus *consensus)
{
	uint64_t leader = consensus_leader(consensus);

	if (!leader || leader == consensus->raft->id || consensus->guard->paused)
		consensus->failover.heard_ms = consensus_now(consensus);
	else if (is_silent(consensus))
		begin_turns(consensus, leader,
			    consensus->failover.heard_ms + consensus->options.election_ms);
}

static void advance(struct consensus *consensus)
{
	if (!consensus->failover.leader)
		watch_silence(consensus);
	if (consensus->failover.leader)
		take_turns(consensus);
}

void failover_suspect(struct consensus *consensus, uint64_t id)
{
	if (id != consensus_leader(consensus) || consensus->transport.suspended)
		return;
	begin_turns(consensus, id, consensus_now(consensus));
	take_turns(consensus);
}

void failover_note_bytes(struct consensus *consensus, uint64_t id)
{
	if (id != consensus_leader(consensus) && id != consensus->failover.leader)
		return;
	consensus->failover.longest_silence_ms =
		MAX_OF(consensus->failover.longest_silence_ms, silence_ms(consensus));
	consensus->failover.heard_ms = consensus_now(consensus);
}

void failover_note_message(struct consensus *consensus, const struct raft_message *message)
{
	/* The first to campaign must not find this node a tick behind. */
	if (message->type == RAFT_IO_REQUEST_VOTE)
		advance(consensus);
	if (message->type != RAFT_IO_APPEND_ENTRIES && message->type != RAFT_IO_INSTALL_SNAPSHOT)
		return;
	failover_note_bytes(consensus, message->server_id);
	if (message->type == RAFT_IO_APPEND_ENTRIES &&
	    message->append_entries.term > consensus->raft->current_term)
		consensus->failover.heard_ms = consensus_now(consensus);
}

/* While this thread did not run, the others' messages may have waited unread. */
static void excuse(struct consensus *consensus, uint64_t ms)
{
	uint64_t now = consensus_now(consensus);
	struct raft *raft = consensus->raft;

	consensus->failover.heard_ms = MIN_OF(consensus->failover.heard_ms + ms, now);
	raft->election_timer_start = MIN_OF(raft->election_timer_start + ms, now);
}

void failover_tick(struct consensus *consensus, uint64_t period_ms)
{
	uint64_t now = consensus_now(consensus), since_last = now - consensus->failover.tick_ms;

	consensus->failover.tick_ms = now;
	if (since_last > consensus->options.election_ms / 2)
		log_warn("this node's consensus thread did not run for %" PRIu64 " ms", since_last);
	if (since_last > 2 * period_ms && !consensus->failover.leader)
		excuse(consensus, since_last - period_ms);
	advance(consensus);
}
