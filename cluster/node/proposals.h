/*
 * This node's commands between cluster_submit and their outcome. A command is sent again whenever
 * it may have been lost, and its outcome is taken from this node's own copy of the log. It has no
 * clock or link of its own, so that the simulation can run it.
 */
#pragma once

#include "cluster/replica/batch.h"
#include "common/list.h"
#include "store/state/command.h"

#define PROPOSAL_TIMEOUT_MS 4000

/* The outcome is borrowed. For a command, the model is as that command left it. */
typedef void (*proposal_done)(void *context, const struct outcome *outcome);
typedef void (*proposal_assured)(void *context);

struct proposals {
	const struct proposals_host *host;
	uint64_t session, last_sequence;
	struct list pending, refused;
	struct list committed; /* in the order of the log, where they wait for the fiber */
	struct list certain;   /* those of them whose owners have yet to be assured */
	struct list queued;    /* registrations that wait for room among the pending */
	size_t pending_bytes, registering;
	uint64_t progress_ms;
};

struct proposals_host {
	uint64_t (*now_ms)(struct proposals *all);
	/* To the leader. It borrows the item, and may lose it. */
	void (*send)(struct proposals *all, const struct batch_item *item);
	/* proposals_deliver has work to do. */
	void (*wake)(struct proposals *all);
};

void proposals_init(struct proposals *all, const struct proposals_host *host, uint64_t session);
/* As cluster_register. With lacks_disk it is refused. */
void proposals_add(struct proposals *all, struct buf *command, bool lacks_disk,
		   proposal_assured assured, proposal_done done, void *context);
void proposals_resend(struct proposals *all);
/* One of this session's commands is next in the log, after those that were told of before. */
void proposals_committed(struct proposals *all, uint64_t sequence, bool succeeds);
/* Tells the owners of those that succeed. */
void proposals_assure(struct proposals *all);
/* One has just been applied. */
void proposals_applied(struct proposals *all, uint64_t sequence, const struct outcome *outcome);
/* A snapshot has skipped the commands up to sequence, whose outcomes are lost. */
void proposals_overtaken(struct proposals *all, uint64_t sequence);
/* Fails what has waited too long at now, and in a node that is ending what waits to be applied. */
void proposals_expire(struct proposals *all, uint64_t now, bool is_ending);
/* Between transactions: tells the owners of those that were refused. */
void proposals_deliver(struct proposals *all);
/* Gives, and counts, the outcome of something else that has waited too long for the log. */
void proposals_fail_for_quorum(struct outcome *outcome);
