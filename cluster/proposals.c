#include "cluster/proposals.h"

#include "cluster/consensus/batch.h"
#include "common/assert.h"
#include "common/clock.h"
#include "common/metric.h"
#include "common/thread_role.h"
#include "store/ahead.h"
#include "store/command_table.h"
#include "store/request.h"
#include "store/state/parts.h"

/* A change of route causes a resend at once. This catches what is lost in other ways. */
#define RESEND_MS 1500
#define PENDING_BYTES_MAX (2 * COMMAND_MAX)
/* More would only stand before other writes, and time out while the cluster is making progress. */
#define REGISTERING_MAX 256
#define OUTGOING_BYTES (8 * KIB)

enum failure {
	FAILED_QUORUM,
	FAILED_OVERLOAD,
	FAILED_DISK,
	FAILED_SNAPSHOT
};

struct proposal {
	struct list entry, certain;
	uint64_t sequence, sent_ms, deadline_ms;
	double started;
	struct buf command;
	uint64_t parts_id; /* 0 unless the command goes in parts, one after the other */
	size_t stored;	   /* how much of it those have carried so far */
	enum failure failure;
	bool registering; /* it counts towards REGISTERING_MAX */
	cluster_assured assured;
	cluster_done done;
	void *context;
};

static const char *const failure_names[] = {"no_quorum", "overload", "low_disk", "overtaken"};
static const char *const failure_texts[] = {
	"the cluster has no quorum, or this node cannot reach it",
	"too many writes are waiting on this node",
	"this node is low on disk space and takes no writes",
	"this node fell behind and does not know the outcome",
};
METRIC_BY(failures, METRIC_COUNTER, "cdcd_commit_failures_total",
	  "Writes and read barriers of this node that got no outcome.", "cause", failure_names);
METRIC(latency, METRIC_HISTOGRAM, "cdcd_commit_duration_seconds",
       "Time from submitting a write or read barrier on this node to applying it here.");
METRIC(early, METRIC_COUNTER, "cdcd_registrations_answered_early_total",
       "Registrations that were answered once committed, while long work held up applying them.");

static struct proposal *proposal_of(struct list *node)
{
	return CONTAINER_OF(node, struct proposal, entry);
}

static struct proposal *oldest(struct cluster *cluster)
{
	struct list *pending = &cluster->proposals.pending;

	return list_empty(pending) ? NULL : proposal_of(pending->next);
}

static void flush(uv_prepare_t *prepare)
{
	struct cluster *cluster = CONTAINER_OF(prepare, struct cluster, proposals.flush);

	uv_prepare_stop(prepare);
	mailbox_post(consensus_mailbox(cluster->consensus), MAIL_PROPOSE, 0, 0,
		     &cluster->proposals.outgoing);
}

void proposals_init(struct cluster *cluster)
{
	cluster->proposals.session = secret_random_id();
	list_init(&cluster->proposals.pending);
	list_init(&cluster->proposals.committed);
	list_init(&cluster->proposals.certain);
	list_init(&cluster->proposals.queued);
	list_init(&cluster->proposals.refused);
	uv_prepare_init(cluster->loop, &cluster->proposals.flush);
}

static struct proposal *create(struct cluster *cluster, cluster_done done, void *context)
{
	struct proposal *proposal = mem_alloc(sizeof(*proposal));

	proposal->deadline_ms = uv_now(cluster->loop) + PROPOSAL_TIMEOUT_MS;
	proposal->started = clock_steady_seconds();
	proposal->done = done;
	proposal->context = context;
	return proposal;
}

static void transmit(struct cluster *cluster, struct proposal *proposal)
{
	struct batch_item item = {cluster->proposals.session, proposal->sequence,
				  reader_of_buf(&proposal->command)};
	struct buf part = {0};

	proposal->sent_ms = uv_now(cluster->loop);
	if (!cluster->status.leader)
		return;
	if (proposal->parts_id) {
		part = parts_command(proposal->parts_id, item.command, proposal->stored);
		if (proposal->stored >= proposal->command.len)
			ahead_summarize(&part, item.command);
		item.command = reader_of_buf(&part);
	}
	batch_write_item(&cluster->proposals.outgoing, &item);
	buf_free(&part);
	if (cluster->proposals.outgoing.len < OUTGOING_BYTES)
		uv_prepare_start(&cluster->proposals.flush, flush);
	else
		flush(&cluster->proposals.flush);
}

/* Gives the proposal the next sequence number, so that pending stays in their order. */
static void enqueue(struct cluster *cluster, struct proposal *proposal)
{
	list_remove(&proposal->entry);
	list_append(&cluster->proposals.pending, &proposal->entry);
	proposal->sequence = ++cluster->proposals.last_sequence;
	transmit(cluster, proposal);
}

static void admit_queued(struct cluster *cluster)
{
	struct list *queued = &cluster->proposals.queued;

	while (cluster->proposals.registering < REGISTERING_MAX && !list_empty(queued)) {
		struct proposal *proposal = proposal_of(queued->next);

		proposal->registering = true;
		cluster->proposals.registering++;
		proposal->deadline_ms =
			MAX_OF(proposal->deadline_ms,
			       cluster->proposals.progress_ms + PROPOSAL_TIMEOUT_MS);
		enqueue(cluster, proposal);
	}
}

static void make_room(struct cluster *cluster, struct proposal *proposal)
{
	cluster->proposals.registering -= proposal->registering;
	proposal->registering = false;
	admit_queued(cluster);
}

static void finish(struct cluster *cluster, struct proposal *proposal,
		   const struct outcome *outcome)
{
	list_remove(&proposal->entry);
	list_remove(&proposal->certain);
	make_room(cluster, proposal);
	cluster->proposals.pending_bytes -= proposal->command.len;
	buf_free(&proposal->command);
	if (proposal->done)
		proposal->done(proposal->context, outcome);
	free(proposal);
}

static void refuse(struct cluster *cluster, struct proposal *proposal, enum failure failure)
{
	metric_add(&failures, failure, 1);
	proposal->failure = failure;
	list_remove(&proposal->entry);
	list_append(&cluster->proposals.refused, &proposal->entry);
	uv_async_send(&cluster->mailbox.wake);
}

/* The node's own upkeep goes on when the disk is low, and so does making room. */
static bool needs_disk(const struct buf *bytes)
{
	struct command command;

	command_decode(&command, reader_of_buf(bytes));
	if (command.type == COMMAND_REQUEST)
		request_unwrap(&command);
	return strcmp(command.actor.who, ACTOR_SELF.who) != 0 &&
	       !command_row(command.type)->frees_disk;
}

void cluster_register(struct cluster *cluster, struct buf *command, cluster_assured assured,
		      cluster_done done, void *context)
{
	struct proposal *proposal = create(cluster, done, context);

	ASSERT(thread_may_act_as(THREAD_SERVICE));
	proposal->assured = assured;
	proposal->command = buf_move(command);
	if (proposal->command.len > PART_BYTES)
		proposal->parts_id = secret_random_id();
	cluster->proposals.pending_bytes += proposal->command.len;
	if (proposal->command.len > COMMAND_MAX ||
	    cluster->proposals.pending_bytes > PENDING_BYTES_MAX)
		refuse(cluster, proposal, FAILED_OVERLOAD);
	else if (cluster->disk != DISK_OK && needs_disk(&proposal->command))
		refuse(cluster, proposal, FAILED_DISK);
	else if (assured)
		list_append(&cluster->proposals.queued, &proposal->entry);
	else
		enqueue(cluster, proposal);
	admit_queued(cluster);
}

void cluster_submit(struct cluster *cluster, struct buf *command, cluster_done done, void *context)
{
	cluster_register(cluster, command, NULL, done, context);
}

bool cluster_idle(const struct cluster *cluster)
{
	return list_empty(&cluster->proposals.pending) &&
	       list_empty(&cluster->proposals.committed) && list_empty(&cluster->reads.cleared);
}

void proposals_resend(struct cluster *cluster)
{
	LIST_EACH (node, &cluster->proposals.pending)
		transmit(cluster, proposal_of(node));
}

/* NULL if it has expired, or was in the log before. */
static struct proposal *take_pending(struct cluster *cluster, uint64_t sequence)
{
	struct proposal *proposal;

	cluster->proposals.progress_ms = uv_now(cluster->loop);
	/* An earlier one that is still pending was lost, and under its number can never apply. */
	while ((proposal = oldest(cluster)) && proposal->sequence < sequence)
		enqueue(cluster, proposal);
	return proposal && proposal->sequence == sequence ? proposal : NULL;
}

void proposals_committed(struct cluster *cluster, uint64_t sequence, bool succeeds)
{
	struct proposal *proposal = take_pending(cluster, sequence);

	if (!proposal)
		return;
	list_remove(&proposal->entry);
	list_append(&cluster->proposals.committed, &proposal->entry);
	if (succeeds && proposal->assured)
		list_append(&cluster->proposals.certain, &proposal->certain);
}

void proposals_assure(struct cluster *cluster)
{
	for (struct list *node; (node = list_pop(&cluster->proposals.certain));) {
		struct proposal *proposal = CONTAINER_OF(node, struct proposal, certain);

		metric_add(&early, 0, 1);
		make_room(cluster, proposal);
		proposal->assured(proposal->context);
	}
}

void proposals_applied(struct cluster *cluster, uint64_t sequence, const struct outcome *outcome)
{
	struct list *committed = &cluster->proposals.committed;
	struct proposal *proposal = list_empty(committed) ? take_pending(cluster, sequence)
							  : proposal_of(committed->next);

	if (!proposal || proposal->sequence != sequence)
		return;
	if (proposal->parts_id && proposal->stored < proposal->command.len) {
		proposal->stored += PART_BYTES;
		proposal->deadline_ms = uv_now(cluster->loop) + PROPOSAL_TIMEOUT_MS;
		enqueue(cluster, proposal);
		return;
	}
	metric_observe(&latency, 0, clock_steady_seconds() - proposal->started);
	finish(cluster, proposal, outcome);
}

void proposals_overtaken(struct cluster *cluster, uint64_t sequence)
{
	for (struct proposal *it; (it = oldest(cluster)) && it->sequence <= sequence;)
		refuse(cluster, it, FAILED_SNAPSHOT);
}

void proposals_expire(struct cluster *cluster, uint64_t now)
{
	LIST_EACH (node, &cluster->proposals.pending)
		if (proposal_of(node)->deadline_ms <= now)
			refuse(cluster, proposal_of(node), FAILED_QUORUM);
	LIST_EACH (node, &cluster->proposals.queued) {
		if (MAX_OF(proposal_of(node)->deadline_ms,
			   cluster->proposals.progress_ms + PROPOSAL_TIMEOUT_MS) > now)
			break;
		refuse(cluster, proposal_of(node), FAILED_QUORUM);
	}
	while (life_is_ending(cluster->life) && !list_empty(&cluster->proposals.committed))
		refuse(cluster, proposal_of(cluster->proposals.committed.next), FAILED_QUORUM);
	const struct proposal *first = oldest(cluster);
	if (first && now >= first->sent_ms + RESEND_MS)
		proposals_resend(cluster);
}

void proposals_deliver(struct cluster *cluster)
{
	struct list due;

	list_init(&due);
	list_splice(&due, &cluster->proposals.refused);
	for (struct list *node; (node = list_pop(&due));) {
		struct proposal *proposal = proposal_of(node);
		struct outcome outcome = {.undecided = proposal->sequence != 0};

		(void)REFUSE(&outcome, OUTCOME_UNAVAILABLE, "%s", failure_texts[proposal->failure]);
		finish(cluster, proposal, &outcome);
	}
}

void proposals_fail_for_quorum(struct outcome *outcome)
{
	metric_add(&failures, FAILED_QUORUM, 1);
	(void)REFUSE(outcome, OUTCOME_UNAVAILABLE, "%s", failure_texts[FAILED_QUORUM]);
}
