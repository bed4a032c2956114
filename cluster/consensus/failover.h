/*
 * When a leader's process dies, its kernel closes its connections, which says more than an election
 * timeout does. The followers then campaign at once, in turns. A wrong guess does no harm: with
 * pre-vote, nothing changes unless a majority has lost the leader too.
 */
#pragma once

#include "cluster/consensus/thread.h"

/* The link to that node has just closed. */
void failover_suspect(struct consensus *consensus, uint64_t id);
/* On every tick of the thread's timer. */
void failover_advance(struct consensus *consensus);
