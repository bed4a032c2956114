#include "cluster/node/proposals.h"

#include "common/clock.h"
#include "common/metric.h"
#include "common/secret.h"
#include "store/ahead.h"
#include "store/state/parts.h"

/* A change of route causes a resend at once. This catches what is lost in other ways. */
#define RESEND_MS 1500
#define PENDING_BYTES_MAX (2 * COMMAND_MAX)
/* More would only stand before other writes, and time out while the cluster is making progress. */
#define REGISTERING_MAX 256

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
	proposal_assured assured;
	proposal_done done;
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

static struct proposal *oldest(struct proposals *all)
{
	struct list *pending = &all->pending;

	return list_empty(pending) ? NULL : proposal_of(pending->next);
}

void proposals_init(struct proposals *all, const struct proposals_host *host, uint64_t session)
{
	*all = (struct proposals){host, session};
	list_init(&all->pending);
	list_init(&all->committed);
	list_init(&all->certain);
	list_init(&all->queued);
	list_init(&all->refused);
}

static void transmit(struct proposals *all, struct proposal *proposal)
{
	struct batch_item item = {all->session, proposal->sequence,
				  reader_of_buf(&proposal->command)};
	struct buf part = {0};

	proposal->sent_ms = all->host->now_ms(all);
	if (proposal->parts_id) {
		part = parts_command(proposal->parts_id, item.command, proposal->stored);
		if (proposal->stored >= proposal->command.len)
			ahead_summarize(&part, item.command);
		item.command = reader_of_buf(&part);
	}
	all->host->send(all, &item);
	buf_free(&part);
}

/* Gives the proposal the next sequence number, so that pending stays in their order. */
static void enqueue(struct proposals *all, struct proposal *proposal)
{
	list_remove(&proposal->entry);
	list_append(&all->pending, &proposal->entry);
	proposal->sequence = ++all->last_sequence;
	transmit(all, proposal);
}

static void admit_queued(struct proposals *all)
{
	struct list *queued = &all->queued;

	while (all->registering < REGISTERING_MAX && !list_empty(queued)) {
		struct proposal *proposal = proposal_of(queued->next);

		proposal->registering = true;
		all->registering++;
		proposal->deadline_ms =
			MAX_OF(proposal->deadline_ms, all->progress_ms + PROPOSAL_TIMEOUT_MS);
		enqueue(all, proposal);
	}
}

static void make_room(struct proposals *all, struct proposal *proposal)
{
	all->registering -= proposal->registering;
	proposal->registering = false;
	admit_queued(all);
}

static void finish(struct proposals *all, struct proposal *proposal, const struct outcome *outcome)
{
	list_remove(&proposal->entry);
	list_remove(&proposal->certain);
	make_room(all, proposal);
	all->pending_bytes -= proposal->command.len;
	buf_free(&proposal->command);
	if (proposal->done)
		proposal->done(proposal->context, outcome);
	free(proposal);
}

static void refuse(struct proposals *all, struct proposal *proposal, enum failure failure)
{
	metric_add(&failures, failure, 1);
	proposal->failure = failure;
	list_remove(&proposal->entry);
	list_append(&all->refused, &proposal->entry);
	all->host->wake(all);
}

void proposals_add(struct proposals *all, struct buf *command, bool lacks_disk,
		   proposal_assured assured, proposal_done done, void *context)
{
	struct proposal *proposal = mem_alloc(sizeof(*proposal));

	*proposal = (struct proposal){.deadline_ms = all->host->now_ms(all) + PROPOSAL_TIMEOUT_MS,
				      .started = clock_steady_seconds(),
				      .command = buf_move(command),
				      .assured = assured,
				      done,
				      context};
	if (proposal->command.len > PART_BYTES)
		proposal->parts_id = secret_random_id();
	all->pending_bytes += proposal->command.len;
	if (proposal->command.len > COMMAND_MAX || all->pending_bytes > PENDING_BYTES_MAX)
		refuse(all, proposal, FAILED_OVERLOAD);
	else if (lacks_disk)
		refuse(all, proposal, FAILED_DISK);
	else if (assured)
		list_append(&all->queued, &proposal->entry);
	else
		enqueue(all, proposal);
	admit_queued(all);
}

void proposals_resend(struct proposals *all)
{
	LIST_EACH (node, &all->pending)
		transmit(all, proposal_of(node));
}

/* NULL if it has expired, or was in the log before. */
static struct proposal *take_pending(struct proposals *all, uint64_t sequence)
{
	struct proposal *proposal;

	all->progress_ms = all->host->now_ms(all);
	/* An earlier one that is still pending was lost, and under its number can never apply. */
	while ((proposal = oldest(all)) && proposal->sequence < sequence)
		enqueue(all, proposal);
	return proposal && proposal->sequence == sequence ? proposal : NULL;
}

void proposals_committed(struct proposals *all, uint64_t sequence, bool succeeds)
{
	struct proposal *proposal = take_pending(all, sequence);

	if (!proposal)
		return;
	list_remove(&proposal->entry);
	list_append(&all->committed, &proposal->entry);
	if (succeeds && proposal->assured)
		list_append(&all->certain, &proposal->certain);
}

void proposals_assure(struct proposals *all)
{
	for (struct list *node; (node = list_pop(&all->certain));) {
		struct proposal *proposal = CONTAINER_OF(node, struct proposal, certain);

		metric_add(&early, 0, 1);
		make_room(all, proposal);
		proposal->assured(proposal->context);
	}
}

void proposals_applied(struct proposals *all, uint64_t sequence, const struct outcome *outcome)
{
	struct list *committed = &all->committed;
	struct proposal *proposal =
		list_empty(committed) ? take_pending(all, sequence) : proposal_of(committed->next);

	if (!proposal || proposal->sequence != sequence)
		return;
	if (proposal->parts_id && proposal->stored < proposal->command.len) {
		proposal->stored += PART_BYTES;
		proposal->deadline_ms = all->host->now_ms(all) + PROPOSAL_TIMEOUT_MS;
		enqueue(all, proposal);
		return;
	}
	metric_observe(&latency, 0, clock_steady_seconds() - proposal->started);
	finish(all, proposal, outcome);
}

void proposals_overtaken(struct proposals *all, uint64_t sequence)
{
	for (struct proposal *it; (it = oldest(all)) && it->sequence <= sequence;)
		refuse(all, it, FAILED_SNAPSHOT);
}

void proposals_expire(struct proposals *all, uint64_t now, bool is_ending)
{
	LIST_EACH (node, &all->pending)
		if (proposal_of(node)->deadline_ms <= now)
			refuse(all, proposal_of(node), FAILED_QUORUM);
	LIST_EACH (node, &all->queued) {
		if (MAX_OF(proposal_of(node)->deadline_ms, all->progress_ms + PROPOSAL_TIMEOUT_MS) >
		    now)
			break;
		refuse(all, proposal_of(node), FAILED_QUORUM);
	}
	while (is_ending && !list_empty(&all->committed))
		refuse(all, proposal_of(all->committed.next), FAILED_QUORUM);
	const struct proposal *first = oldest(all);
	if (first && now >= first->sent_ms + RESEND_MS)
		proposals_resend(all);
}

void proposals_deliver(struct proposals *all)
{
	struct list due;

	list_init(&due);
	list_splice(&due, &all->refused);
	for (struct list *node; (node = list_pop(&due));) {
		struct proposal *proposal = proposal_of(node);
		struct outcome outcome = {.undecided = proposal->sequence != 0};

		(void)REFUSE(&outcome, OUTCOME_UNAVAILABLE, "%s", failure_texts[proposal->failure]);
		finish(all, proposal, &outcome);
	}
}

void proposals_fail_for_quorum(struct outcome *outcome)
{
	metric_add(&failures, FAILED_QUORUM, 1);
	(void)REFUSE(outcome, OUTCOME_UNAVAILABLE, "%s", failure_texts[FAILED_QUORUM]);
}
