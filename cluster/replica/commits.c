#include "cluster/replica/commits.h"

#include "cluster/replica/batch.h"
#include "cluster/replica/replica.h"
#include "store/state/command.h"

/* A node applies an entry without a pause, hence not more in one. */
#define ENTRY_BYTES (16 * KIB)
/* Entries that are not committed yet. Beyond them commands wait, and so share an entry. */
#define IN_FLIGHT_MAX 2
#define QUEUE_BYTES_MAX (4 * COMMAND_MAX)

struct offer {
	struct list entry;
	struct buf items;
};

void commits_init(struct replica *replica)
{
	list_init(&replica->commits.queue);
	replica->commits.clock_base_ms = replica->now_ms;
}

void commits_offer(struct replica *replica, struct buf *items)
{
	struct commits *commits = &replica->commits;

	if (!replica_leads(replica) || commits->queued_bytes > QUEUE_BYTES_MAX) {
		buf_free(items);
		return;
	}
	struct offer *offer = mem_alloc(sizeof(*offer));
	offer->items = buf_move(items);
	commits->queued_bytes += offer->items.len;
	list_append(&commits->queue, &offer->entry);
}

static struct buf take_items(struct commits *commits)
{
	struct buf items = {0};

	for (struct list *node; items.len < ENTRY_BYTES && (node = list_pop(&commits->queue));) {
		struct offer *offer = CONTAINER_OF(node, struct offer, entry);

		commits->queued_bytes -= offer->items.len;
		buf_append(&items, offer->items.data, offer->items.len);
		buf_free(&offer->items);
		free(offer);
	}
	return items;
}

void commits_drop(struct commits *commits)
{
	while (!list_empty(&commits->queue)) {
		struct buf dropped = take_items(commits);

		buf_free(&dropped);
	}
}

static void submit(struct replica *replica)
{
	struct buf items = take_items(&replica->commits), entry = {0};
	struct batch batch = {replica->host->wall_ms(replica),
			      replica->now_ms - replica->commits.clock_base_ms,
			      reader_of_buf(&items)};

	batch_encode(buf_extend(&entry, batch_size(items.len)), &batch);
	replica->commits.clock_base_ms = replica->now_ms;
	replica_submit(replica, RAFT_COMMAND, reader_of_buf(&entry));
	buf_free(&items);
	buf_free(&entry);
}

void commits_advance(struct replica *replica)
{
	const struct memory_log *log = &replica->log;

	if (!replica_leads(replica))
		commits_drop(&replica->commits);
	if (!replica_leads(replica) || replica->paused)
		return;
	/* Only an entry of its own term tells a leader what is committed, and that it still leads.
	 */
	if (memory_log_term(log, memory_log_last(log)) != replica_term(replica))
		replica_submit(replica, RAFT_BARRIER, reader_of(&(uint64_t){0}, sizeof(uint64_t)));
	while (replica_is_established(replica) && !list_empty(&replica->commits.queue) &&
	       !replica->membership.successor &&
	       memory_log_last(log) - replica->committed < IN_FLIGHT_MAX)
		submit(replica);
}

/* Should this node lead next, the time since then is what it knows has passed. */
void commits_note_applied(struct replica *replica)
{
	if (!replica_is_established(replica))
		replica->commits.clock_base_ms = replica->now_ms;
}
