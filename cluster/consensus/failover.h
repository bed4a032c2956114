/*
 * Replaces a leader sooner than libraft would. There each follower waits a random time of up to two
 * timeouts, and refuses its vote until then. Here all forget the leader together, and campaign in
 * turns: when it has been silent for the timeout, or at once when its connections close, as those
 * of a dead process do. A wrong guess does no harm: with pre-vote, nothing changes unless a
 * majority has lost the leader too.
 */
#pragma once

#include "cluster/consensus/thread.h"

/* The link to that node has just closed. */
void failover_suspect(struct consensus *consensus, uint64_t id);
/* Before libraft gets a message. */
void failover_note_message(struct consensus *consensus, const struct raft_message *message);
/* Part of a long one has come from that node, or another sign of life. */
void failover_note_bytes(struct consensus *consensus, uint64_t id);
/* On the thread's timer, which is due that often. */
void failover_tick(struct consensus *consensus, uint64_t period_ms);
