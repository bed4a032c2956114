#include "cluster/submit.h"

#include "common/assert.h"
#include "common/thread_role.h"
#include "store/command_table.h"
#include "store/request.h"

#define OUTGOING_BYTES (8 * KIB)

static struct cluster *cluster_of(struct proposals *proposals)
{
	return CONTAINER_OF(proposals, struct cluster, proposals);
}

static uint64_t now_ms(struct proposals *proposals)
{
	return uv_now(cluster_of(proposals)->loop);
}

static void flush(uv_prepare_t *prepare)
{
	struct cluster *cluster = CONTAINER_OF(prepare, struct cluster, outgoing.flush);

	uv_prepare_stop(prepare);
	mailbox_post(consensus_mailbox(cluster->consensus), MAIL_PROPOSE, 0, 0,
		     &cluster->outgoing.items);
}

static void send_item(struct proposals *proposals, const struct batch_item *item)
{
	struct cluster *cluster = cluster_of(proposals);

	if (!cluster->status.leader)
		return;
	batch_write_item(&cluster->outgoing.items, item);
	if (cluster->outgoing.items.len < OUTGOING_BYTES)
		uv_prepare_start(&cluster->outgoing.flush, flush);
	else
		flush(&cluster->outgoing.flush);
}

static void wake(struct proposals *proposals)
{
	uv_async_send(&cluster_of(proposals)->mailbox.wake);
}

void submit_init(struct cluster *cluster)
{
	static const struct proposals_host host = {now_ms, send_item, wake};

	proposals_init(&cluster->proposals, &host, secret_random_id());
	uv_prepare_init(cluster->loop, &cluster->outgoing.flush);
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

void cluster_register(struct cluster *cluster, struct buf *command, proposal_assured assured,
		      proposal_done done, void *context)
{
	ASSERT(thread_may_act_as(THREAD_SERVICE));
	proposals_add(&cluster->proposals, command, cluster->disk != DISK_OK && needs_disk(command),
		      assured, done, context);
}

void cluster_submit(struct cluster *cluster, struct buf *command, proposal_done done, void *context)
{
	cluster_register(cluster, command, NULL, done, context);
}

bool cluster_idle(const struct cluster *cluster)
{
	return list_empty(&cluster->proposals.pending) &&
	       list_empty(&cluster->proposals.committed) && list_empty(&cluster->reads.cleared);
}
