#include "cluster/consensus/commits.h"

#include <stdatomic.h>

#include "cluster/consensus/batch.h"
#include "cluster/consensus/mesh.h"
#include "common/clock.h"
#include "store/sqlite/snapshot.h"

/*
 * libraft 0.15 never commits while new entries keep arriving, hence one at a time. A node applies
 * an entry without a pause, hence not more in one.
 */
#define ENTRY_BYTES (64 * KIB)
#define QUEUE_BYTES_MAX (4 * COMMAND_MAX)

#define SNAPSHOT_ENTRIES 8192
#define SNAPSHOT_BYTES (16 * MIB)
#define TRAILING_ENTRIES 2048
#define TRAILING_BYTES (8 * MIB)

void commits_offer(struct consensus *consensus, struct buf *item)
{
	if (raft_state(&consensus->raft) != RAFT_LEADER ||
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
	if (raft_apply(&consensus->raft, &consensus->commits.request, &entry, 1, committed) != 0) {
		consensus->commits.in_flight = false;
		raft_free(entry.base);
	}
}

/* An idle follower would learn of a commit only at the next heartbeat, so it gets one now. */
static void prompt(struct consensus *consensus, struct neighbour *neighbour)
{
	const struct raft *raft = &consensus->raft;

	if (neighbour->told_commit >= raft->commit_index ||
	    neighbour->stored_index < raft->commit_index)
		return;
	neighbour->told_commit = raft->commit_index;
	/* Everything from the barrier on is of this term. */
	mesh_send_raft(neighbour, &(struct raft_message){
					  .type = RAFT_IO_APPEND_ENTRIES,
					  .append_entries = {.term = raft->current_term,
							     .prev_log_index = raft->commit_index,
							     .prev_log_term = raft->current_term,
							     .leader_commit = raft->commit_index}});
}

void commits_pump(struct consensus *consensus)
{
	struct list *queue = &consensus->commits.queue;

	while (raft_state(&consensus->raft) != RAFT_LEADER && !list_empty(queue)) {
		struct buf dropped = {0};

		take_items(consensus, &dropped);
		buf_free(&dropped);
	}
	if (!guard_leading(&consensus->guard) || consensus->guard.paused)
		return;
	for (size_t i = 0; i < MEMBERS_MAX; i++)
		if (consensus->neighbours[i].id)
			prompt(consensus, &consensus->neighbours[i]);
	if (!list_empty(queue) && !consensus->commits.in_flight && !consensus->membership.successor)
		submit(consensus);
}

/* libraft counts entries. A large state is worth a longer log, and large entries a shorter one. */
static void plan_snapshot(struct consensus *consensus)
{
	uint64_t size = consensus->snapshots.size, entries = consensus->options.snapshot_entries;

	if (!entries)
		entries = MAX_OF(SNAPSHOT_ENTRIES, size / (2 * KIB));
	if (consensus->snapshots.bytes > MAX_OF(SNAPSHOT_BYTES, size / 2) ||
	    (consensus->snapshots.required && !consensus->snapshots.exists))
		entries = 1;
	raft_set_snapshot_threshold(&consensus->raft, (unsigned)entries);
}

static void post_copy(struct consensus *consensus, enum mail_type type, uint64_t number,
		      const struct raft_buffer *bytes)
{
	struct buf copy = {0};

	buf_append(&copy, bytes->base, bytes->len);
	mailbox_post(consensus->service, type, 0, number, &copy);
}

static int apply(struct raft_fsm *fsm, const struct raft_buffer *entry, void **result)
{
	struct consensus *consensus = fsm->data;

	/* Should this node lead next, the time since this entry is what it knows has passed. */
	if (!consensus->commits.in_flight)
		consensus->commits.clock_base_ms = clock_steady_ms();
	post_copy(consensus, MAIL_ENTRY, raft_last_applied(&consensus->raft) + 1, entry);
	consensus->snapshots.entries++;
	consensus->snapshots.bytes += entry->len;
	plan_snapshot(consensus);
	*result = NULL;
	return 0;
}

static int restore(struct raft_fsm *fsm, struct raft_buffer *image)
{
	struct consensus *consensus = fsm->data;

	post_copy(consensus, MAIL_RESTORE, 0, image);
	consensus->commits.clock_base_ms = clock_steady_ms();
	consensus->snapshots.size = image->len;
	consensus->snapshots.exists = true;
	consensus->snapshots.entries = consensus->snapshots.bytes = 0;
	raft_free(image->base);
	return 0;
}

static int snapshot_begin(struct raft_fsm *fsm, struct raft_buffer *images[], unsigned *count)
{
	struct consensus *consensus = fsm->data;
	uint64_t entries = consensus->snapshots.entries;

	/* libraft would record the uncommitted configuration as committed. */
	if (consensus->raft.configuration_uncommitted_index)
		return RAFT_BUSY;
	uint64_t trailing = entries * TRAILING_BYTES / MAX_OF(consensus->snapshots.bytes, 1);
	trailing = MIN_OF(trailing, MIN_OF(entries, TRAILING_ENTRIES));
	raft_set_snapshot_trailing(&consensus->raft, (unsigned)MAX_OF(trailing, 2));
	consensus->snapshots.entries = consensus->snapshots.bytes = 0;
	*images = mem_alloc(sizeof(**images));
	*count = 1;
	mailbox_post(consensus->service, MAIL_PIN, 0, 0, NULL);
	return 0;
}

/* On a worker. */
static int snapshot_copy(struct raft_fsm *fsm, struct raft_buffer *images[], unsigned *count)
{
	struct consensus *consensus = fsm->data;

	uv_sem_wait(&consensus->snapshots.pinned);
	struct db *view = atomic_exchange(&consensus->snapshots.view, NULL);
	if (!view)
		return RAFT_IOERR;
	(*images)->base = snapshot_sealed(view, &(*images)->len);
	db_close(view);
	free(view);
	return 0;
}

static int snapshot_end(struct raft_fsm *fsm, struct raft_buffer *images[], unsigned *count)
{
	struct consensus *consensus = fsm->data;

	if ((*images)->base) {
		consensus->snapshots.size = (*images)->len;
		consensus->snapshots.exists = true;
		consensus->snapshots.count++;
	}
	sqlite3_free((*images)->base);
	free(*images);
	*images = NULL;
	*count = 0;
	plan_snapshot(consensus);
	return 0;
}

void commits_init(struct consensus *consensus)
{
	consensus->fsm = (struct raft_fsm){.version = 3,
					   .data = consensus,
					   .apply = apply,
					   .restore = restore,
					   .snapshot = snapshot_begin,
					   .snapshot_async = snapshot_copy,
					   .snapshot_finalize = snapshot_end};
	consensus->commits.clock_base_ms = clock_steady_ms();
	list_init(&consensus->commits.queue);
	uv_sem_init(&consensus->snapshots.pinned, 0);
}
