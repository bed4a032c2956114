#include "cluster/consensus/commits.h"

#include "cluster/consensus/batch.h"
#include "cluster/consensus/mesh.h"
#include "cluster/consensus/snapshots.h"
#include "common/assert.h"
#include "common/clock.h"
#include "common/thread_role.h"

/*
 * libraft 0.15 never commits while new entries keep arriving, hence one at a time. A node applies
 * an entry without a pause, hence not more in one.
 */
#define ENTRY_BYTES (16 * KIB)
#define QUEUE_BYTES_MAX (4 * COMMAND_MAX)

void commits_offer(struct consensus *consensus, struct buf *item)
{
	if (raft_state(consensus->raft) != RAFT_LEADER ||
	    consensus->commits.queued_bytes > QUEUE_BYTES_MAX) {
		buf_free(item);
		return;
	}
	struct mail *mail = mem_alloc(sizeof(*mail));
	mail->data = buf_move(item);
	consensus->commits.queued_bytes += mail->data.len;
	list_append(&consensus->commits.queue, &mail->link);
}

static void take_items(struct consensus *consensus, struct buf *items)
{
	for (struct list *node;
	     items->len < ENTRY_BYTES && (node = list_pop(&consensus->commits.queue));) {
		struct mail *mail = CONTAINER_OF(node, struct mail, link);

		consensus->commits.queued_bytes -= mail->data.len;
		buf_append(items, mail->data.data, mail->data.len);
		mail_free(mail);
	}
}

static void committed(struct raft_apply *request, int status, void *result)
{
	((struct consensus *)request->data)->commits.in_flight = false;
}

static void submit(struct consensus *consensus)
{
	uint64_t now = clock_steady_ms();
	struct buf items = {0};

	ASSERT(thread_may_act_as(THREAD_CONSENSUS));
	ASSERT(!consensus->commits.in_flight);
	take_items(consensus, &items);
	struct batch batch = {clock_wall_ms(), now - consensus->commits.clock_base_ms,
			      reader_of_buf(&items)};
	struct raft_buffer entry = {.len = batch_size(items.len)};

	entry.base = mem_check(raft_malloc(entry.len));
	batch_encode(entry.base, &batch);
	buf_free(&items);
	consensus->commits.request.data = consensus;
	consensus->commits.in_flight = true;
	consensus->commits.clock_base_ms = now;
	if (raft_apply(consensus->raft, &consensus->commits.request, &entry, 1, committed) != 0) {
		consensus->commits.in_flight = false;
		raft_free(entry.base);
	}
}

/* An idle follower would learn of a commit only at the next heartbeat, so it gets one now. */
static void prompt(struct consensus *consensus, struct neighbour *neighbour)
{
	const struct raft *raft = consensus->raft;

	if (neighbour->told_commit >= raft->commit_index ||
	    neighbour->stored_index < raft->commit_index)
		return;
	/* Everything from the barrier on is of this term. */
	guard_send(consensus->guard,
		   &(struct raft_message){.type = RAFT_IO_APPEND_ENTRIES,
					  .server_id = neighbour->id,
					  .server_address = neighbour->raft_address,
					  .append_entries = {.term = raft->current_term,
							     .prev_log_index = raft->commit_index,
							     .prev_log_term = raft->current_term,
							     .leader_commit = raft->commit_index}});
}

/* The next entry carries the news too. A follower takes it only as far as the message goes. */
static void note_sent(struct guard *guard, const struct raft_message *message)
{
	const struct raft_append_entries *append = &message->append_entries;
	struct neighbour *to =
		mesh_find(CONTAINER_OF(guard, struct consensus, replica.guard), message->server_id);

	if (to && message->type == RAFT_IO_APPEND_ENTRIES)
		to->told_commit = MAX_OF(to->told_commit,
					 MIN_OF(append->leader_commit,
						MIN_OF(append->prev_log_index, to->stored_index)));
}

void commits_pump(struct consensus *consensus)
{
	struct list *queue = &consensus->commits.queue;

	while (raft_state(consensus->raft) != RAFT_LEADER && !list_empty(queue)) {
		struct buf dropped = {0};

		take_items(consensus, &dropped);
		buf_free(&dropped);
	}
	if (!guard_leading(consensus->guard) || consensus->guard->paused)
		return;
	if (!list_empty(queue) && !consensus->commits.in_flight && !consensus->membership.successor)
		submit(consensus);
	for (size_t i = 0; i < MEMBERS_MAX; i++)
		if (consensus->neighbours[i].id)
			prompt(consensus, &consensus->neighbours[i]);
}

static int apply(struct raft_fsm *fsm, const struct raft_buffer *entry, void **result)
{
	struct consensus *consensus = fsm->data;
	struct buf copy = {0};

	/* Should this node lead next, the time since this entry is what it knows has passed. */
	if (!consensus->commits.in_flight)
		consensus->commits.clock_base_ms = clock_steady_ms();
	buf_append(&copy, entry->base, entry->len);
	mailbox_post(consensus->service, MAIL_ENTRY, 0, raft_last_applied(consensus->raft) + 1,
		     &copy);
	snapshots_note_entry(consensus, entry->len);
	*result = NULL;
	return 0;
}

void commits_init(struct consensus *consensus)
{
	consensus->replica.fsm.data = consensus;
	consensus->replica.fsm.apply = apply;
	consensus->guard->observe_sent = note_sent;
	consensus->commits.clock_base_ms = clock_steady_ms();
	list_init(&consensus->commits.queue);
}
