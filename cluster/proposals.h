/*
 * This node's commands between cluster_submit and their outcome. A command is sent again whenever
 * it may have been lost, and its outcome is taken from this node's own copy of the log.
 */
#pragma once

#include "cluster/cluster.h"

#define PROPOSAL_TIMEOUT_MS 4000

void proposals_init(struct cluster *cluster);
void proposals_resend(struct cluster *cluster);
/* One of this session's commands is next in the log, after those that were told of before. */
void proposals_committed(struct cluster *cluster, uint64_t sequence, bool succeeds);
/* Tells the owners of those that succeed. */
void proposals_assure(struct cluster *cluster);
/* One has just been applied. */
void proposals_applied(struct cluster *cluster, uint64_t sequence, const struct outcome *outcome);
/* A snapshot has skipped the commands up to sequence, whose outcomes are lost. */
void proposals_overtaken(struct cluster *cluster, uint64_t sequence);
/* Fails what has waited too long at now, a time of the loop. */
void proposals_expire(struct cluster *cluster, uint64_t now);
/* Between transactions: tells the owners of those that were refused. */
void proposals_deliver(struct cluster *cluster);
/* Gives, and counts, the outcome of something else that has waited too long for the log. */
void proposals_fail_for_quorum(struct outcome *outcome);
