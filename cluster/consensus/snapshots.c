#include "cluster/consensus/snapshots.h"

#include <stdatomic.h>

#include "common/assert.h"
#include "common/clock.h"
#include "common/thread_role.h"
#include "store/sqlite/snapshot.h"

#define SNAPSHOT_ENTRIES 8192
/* libraft keeps the whole log in memory, and a node that starts holds it twice for a moment. */
#define SNAPSHOT_BYTES (13 * MIB)
#define TRAILING_ENTRIES 2048
#define TRAILING_BYTES (8 * MIB)
#define RETRY_MS 1000
/* So many bytes within a window are a burst. It lasts until a whole window has had fewer. */
#define BURST_BYTES (128 * KIB)
#define BURST_WINDOW_MS 1000

static bool in_burst(const struct consensus *consensus)
{
	return consensus_now(consensus) < consensus->snapshots.burst_until_ms;
}

static void note_pace(struct consensus *consensus, size_t len)
{
	uint64_t now = consensus_now(consensus);

	if (now - consensus->snapshots.window_ms >= BURST_WINDOW_MS) {
		consensus->snapshots.window_ms = now;
		consensus->snapshots.window_bytes = 0;
	}
	consensus->snapshots.window_bytes += len;
	if (consensus->snapshots.window_bytes >= BURST_BYTES)
		consensus->snapshots.burst_until_ms =
			consensus->snapshots.window_ms + 2ULL * BURST_WINDOW_MS;
}

/* A snapshot would slow a burst, such as a power-up, so the log may first grow twice as long. */
static uint64_t with_patience(const struct consensus *consensus, uint64_t limit)
{
	return in_burst(consensus) ? 2 * limit : limit;
}

bool snapshots_are_due(const struct consensus *consensus)
{
	return consensus->snapshots.bytes > with_patience(consensus, SNAPSHOT_BYTES) ||
	       consensus->replica.storage.wants_snapshot;
}

/* libraft counts entries. A large state is worth a longer log, and large entries a shorter one. */
static void plan_snapshot(struct consensus *consensus)
{
	uint64_t size = consensus->snapshots.size, entries = consensus->options.snapshot_entries;

	if (!entries)
		entries = with_patience(consensus, MAX_OF(SNAPSHOT_ENTRIES, size / (2 * KIB)));
	if (snapshots_are_due(consensus) ||
	    (consensus->snapshots.required && !snapshots_exist(consensus)))
		entries = 1;
	raft_set_snapshot_threshold(consensus->raft, (unsigned)entries);
}

void snapshots_note_entry(struct consensus *consensus, size_t len)
{
	consensus->snapshots.entries++;
	consensus->snapshots.bytes += len;
	note_pace(consensus, len);
	plan_snapshot(consensus);
}

static int restore(struct raft_fsm *fsm, struct raft_buffer *image)
{
	struct consensus *consensus = fsm->data;
	size_t size = image_size(reader_of(image->base, image->len));

	mailbox_post(consensus->service, MAIL_RESTORE, 0, 0,
		     &(struct buf){image->base, image->len, image->len});
	consensus->commits.clock_base_ms = clock_steady_ms();
	consensus->snapshots.size = size;
	consensus->snapshots.entries = consensus->snapshots.bytes = 0;
	return 0;
}

static int snapshot_begin(struct raft_fsm *fsm, struct raft_buffer *images[], unsigned *count)
{
	struct consensus *consensus = fsm->data;
	uint64_t entries = consensus->snapshots.entries;

	if (consensus_now(consensus) < consensus->snapshots.retry_ms)
		return RAFT_BUSY;
	uint64_t trailing = entries * TRAILING_BYTES / MAX_OF(consensus->snapshots.bytes, 1);
	trailing = MIN_OF(trailing, MIN_OF(entries, TRAILING_ENTRIES));
	raft_set_snapshot_trailing(consensus->raft, (unsigned)MAX_OF(trailing, 2));
	consensus->snapshots.entries = consensus->snapshots.bytes = 0;
	consensus->snapshots.index = raft_last_applied(consensus->raft);
	*images = mem_alloc(sizeof(**images));
	*count = 1;
	mailbox_post(consensus->service, MAIL_PIN, 0, 0, NULL);
	return 0;
}

static int snapshot_copy(struct raft_fsm *fsm, struct raft_buffer *images[], unsigned *count)
{
	struct consensus *consensus = fsm->data;

	ASSERT(thread_role() == THREAD_WORKER);
	uv_sem_wait(&consensus->snapshots.pinned);
	struct db *view = atomic_exchange(&consensus->snapshots.view, NULL);
	if (!view)
		return RAFT_IOERR;
	struct buf image = snapshot_take(view);
	**images = (struct raft_buffer){image.data, image.len};
	db_close(view);
	free(view);
	return 0;
}

static int snapshot_end(struct raft_fsm *fsm, struct raft_buffer *images[], unsigned *count)
{
	struct consensus *consensus = fsm->data;

	if (consensus->raft->log.snapshot.last_index == consensus->snapshots.index) {
		consensus->snapshots.size = image_size(reader_of((*images)->base, (*images)->len));
		consensus->snapshots.count++;
	} else {
		consensus->snapshots.retry_ms = consensus_now(consensus) + RETRY_MS;
	}
	free((*images)->base);
	free(*images);
	*images = NULL;
	*count = 0;
	plan_snapshot(consensus);
	return 0;
}

void snapshots_init(struct consensus *consensus)
{
	struct raft_fsm *fsm = &consensus->replica.fsm;

	fsm->version = 3;
	fsm->restore = restore;
	fsm->snapshot = snapshot_begin;
	fsm->snapshot_async = snapshot_copy;
	fsm->snapshot_finalize = snapshot_end;
	uv_sem_init(&consensus->snapshots.pinned, 0);
}
