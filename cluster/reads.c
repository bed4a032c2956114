#include "cluster/reads.h"

#include "common/assert.h"
#include "common/thread_role.h"

struct read {
	struct list entry;
	uint64_t deadline_ms;
	proposal_done done;
	void *context;
};

void reads_init(struct cluster *cluster)
{
	list_init(&cluster->reads.unsent);
	list_init(&cluster->reads.barred);
	list_init(&cluster->reads.cleared);
	list_init(&cluster->reads.failed);
}

static void send_barrier(struct cluster *cluster);

static void barrier_done(void *context, const struct outcome *outcome)
{
	struct cluster *cluster = context;

	cluster->reads.barrier_sent = false;
	if (outcome->code == OUTCOME_OK) {
		list_splice(&cluster->reads.cleared, &cluster->reads.barred);
	} else {
		/* They keep their place and their deadline, and share the next barrier. */
		list_splice(&cluster->reads.barred, &cluster->reads.unsent);
		list_splice(&cluster->reads.unsent, &cluster->reads.barred);
	}
	send_barrier(cluster);
}

static void send_barrier(struct cluster *cluster)
{
	if (cluster->reads.barrier_sent || list_empty(&cluster->reads.unsent))
		return;
	struct buf command = command_begin(COMMAND_NOTHING, ACTOR_SELF);
	cluster->reads.barrier_sent = true;
	list_splice(&cluster->reads.barred, &cluster->reads.unsent);
	cluster_submit(cluster, &command, barrier_done, cluster);
}

void cluster_read(struct cluster *cluster, proposal_done done, void *context)
{
	struct read *read = mem_alloc(sizeof(*read));

	ASSERT(thread_may_act_as(THREAD_SERVICE));
	*read = (struct read){.deadline_ms = uv_now(cluster->loop) + PROPOSAL_TIMEOUT_MS,
			      .done = done,
			      .context = context};
	list_append(&cluster->reads.unsent, &read->entry);
	send_barrier(cluster);
}

void reads_expire(struct cluster *cluster, uint64_t now)
{
	struct list *waiting[] = {&cluster->reads.barred, &cluster->reads.unsent};

	for (size_t i = 0; i < ARRAY_LEN(waiting); i++)
		LIST_EACH (node, waiting[i]) {
			if (CONTAINER_OF(node, struct read, entry)->deadline_ms > now)
				continue;
			list_remove(node);
			list_append(&cluster->reads.failed, node);
			uv_async_send(&cluster->mailbox.wake);
		}
}

bool reads_are_cleared(const struct cluster *cluster)
{
	return !list_empty(&cluster->reads.cleared);
}

static void deliver(struct list *reads, bool failed)
{
	struct list due;

	list_init(&due);
	list_splice(&due, reads);
	for (struct list *node; (node = list_pop(&due));) {
		struct read *read = CONTAINER_OF(node, struct read, entry);
		struct outcome outcome = {0};

		if (failed)
			proposals_fail_for_quorum(&outcome);
		if (read->done)
			read->done(read->context, &outcome);
		free(read);
	}
}

void reads_deliver(struct cluster *cluster)
{
	ASSERT(!cluster->model.state.stage.open);
	deliver(&cluster->reads.cleared, false);
	deliver(&cluster->reads.failed, true);
}
