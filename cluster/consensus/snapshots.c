#include "cluster/consensus/snapshots.h"

#include <stdatomic.h>

#include "common/assert.h"
#include "common/thread_role.h"
#include "store/sqlite/snapshot.h"

#define SNAPSHOT_ENTRIES 8192
/* The whole log is in memory, and a node that starts holds it twice for a moment. */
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

/* A large state is worth a longer log, and large entries a shorter one. */
static bool is_due(const struct consensus *consensus)
{
	const struct replica *replica = &consensus->replica;
	uint64_t entries = consensus->options.snapshot_entries;

	if (!entries)
		entries = with_patience(
			consensus, MAX_OF(SNAPSHOT_ENTRIES, consensus->snapshots.size / (2 * KIB)));
	if (consensus->snapshots.required && !snapshots_exist(consensus))
		return consensus->snapshots.entries;
	if (consensus->snapshots.wanted > (in_burst(consensus) ? WANTED_AFTER_BURST : WANTED_NOT) &&
	    replica->applied > replica->log.snapshot.index)
		return true;
	return replica->applied - replica->log.snapshot.index >= entries ||
	       consensus->snapshots.bytes > with_patience(consensus, SNAPSHOT_BYTES) ||
	       (replica->storage.wants_snapshot && replica->applied);
}

void snapshots_note_entry(struct consensus *consensus, size_t len)
{
	consensus->snapshots.entries++;
	consensus->snapshots.bytes += len;
	note_pace(consensus, len);
}

void snapshots_restore(struct consensus *consensus, struct buf *image)
{
	consensus->snapshots.size = image_size(reader_of_buf(image));
	consensus->snapshots.entries = consensus->snapshots.bytes = 0;
	mailbox_post(consensus->service, MAIL_RESTORE, 0, 0, image);
}

void snapshots_advance(struct consensus *consensus)
{
	const struct replica *replica = &consensus->replica;
	uint64_t entries = consensus->snapshots.entries;

	if (consensus->snapshots.taking || replica->storing_snapshot || replica->paused ||
	    consensus_now(consensus) < consensus->snapshots.retry_ms || !is_due(consensus))
		return;

	uint64_t trailing = entries * TRAILING_BYTES / MAX_OF(consensus->snapshots.bytes, 1);
	consensus->snapshots.trailing =
		(unsigned)MAX_OF(MIN_OF(trailing, MIN_OF(entries, TRAILING_ENTRIES)), 2);
	consensus->snapshots.index = replica->applied;
	consensus->snapshots.entries = consensus->snapshots.bytes = 0;
	consensus->snapshots.wanted = WANTED_NOT;
	consensus->snapshots.taking = true;
	mailbox_post(consensus->service, MAIL_PIN, 0, 0, NULL);
	worker_post(&consensus->workers[LANE_BULK], &consensus->snapshots.copy);
}

static void copy_state(struct job *job)
{
	struct consensus *consensus = CONTAINER_OF(job, struct consensus, snapshots.copy);

	ASSERT(thread_role() == THREAD_WORKER);
	uv_sem_wait(&consensus->snapshots.pinned);
	struct db *view = atomic_exchange(&consensus->snapshots.view, NULL);
	if (!view)
		return;
	consensus->snapshots.image = snapshot_take(view);
	db_close(view);
	free(view);
}

static void state_copied(struct job *job)
{
	struct consensus *consensus = CONTAINER_OF(job, struct consensus, snapshots.copy);
	struct buf *image = &consensus->snapshots.image;

	if (!image->len) {
		snapshots_ended(consensus, false);
		return;
	}
	consensus->snapshots.size = image_size(reader_of_buf(image));
	replica_store_snapshot(&consensus->replica, consensus->snapshots.index, image,
			       consensus->snapshots.trailing);
}

void snapshots_ended(struct consensus *consensus, bool stored)
{
	consensus->snapshots.taking = false;
	consensus->snapshots.count += stored;
	if (stored)
		return;
	consensus->snapshots.retry_ms = consensus_now(consensus) + RETRY_MS;
	consensus->snapshots.entries++;
}

void snapshots_init(struct consensus *consensus)
{
	consensus->snapshots.copy = (struct job){copy_state, state_copied};
	uv_sem_init(&consensus->snapshots.pinned, 0);
}
