#include "cluster/replica/storage.h"

#include <errno.h>

#include "common/log.h"
#include "common/restart.h"

#define RETRY_MS 200
#define DRAFT_RETRY_MS 1000
/* How far the manifest may lag after a kill, and after a power cut. */
#define NOTE_COMMIT_MS 10
#define SYNC_MS 100
/* A disk counts as hung when it takes so many times what it has taken lately. */
#define STALL_FACTOR 4
#define SLOW_MAX_MS 4000
#define SCRUB_MS 5000
#define SCRUB_BYTES_PER_MS KIB

enum write_type {
	WRITE_APPEND,
	WRITE_TRUNCATE,
	WRITE_SNAPSHOT
};

struct storage_write {
	struct list entry;
	enum write_type type;
	struct storage *storage;
	uint64_t index; /* to truncate from, to keep from, or the last that an append vouches for */
	struct log_entries entries;

	struct stored_snapshot snapshot;
	struct job draft;
	bool drafted, repairs;
	struct error error;
};

struct snapshot_read {
	struct job job;
	struct storage *storage;
	raft_id reader;
	struct stored_snapshot snapshot;
	struct error error;
};

struct snapshot_release {
	struct job job;
	int fd;
};

static struct storage_write *write_of(struct list *node)
{
	return CONTAINER_OF(node, struct storage_write, entry);
}

static struct storage_write *new_write(struct storage *storage, enum write_type type)
{
	struct storage_write *write = mem_alloc(sizeof(*write));

	write->type = type;
	write->storage = storage;
	return write;
}

static void free_write(struct storage_write *write)
{
	log_entries_cut(&write->entries, 0);
	stored_snapshot_free(&write->snapshot);
	free(write);
}

static void end_snapshot(struct storage_write *write, bool ok)
{
	write->storage->wants_snapshot &= !(ok && write->repairs);
	write->storage->owner->snapshot_put(write->storage, &write->snapshot, write->index, ok);
}

/* Appends that shared a write are told of together. */
static void end_writes(struct storage *storage)
{
	uint64_t through = 0;

	for (struct list *node; (node = list_pop(&storage->batch.writes));
	     free_write(write_of(node))) {
		if (write_of(node)->type == WRITE_APPEND)
			through = MAX_OF(through, write_of(node)->index);
		else if (write_of(node)->type == WRITE_SNAPSHOT)
			end_snapshot(write_of(node), true);
	}
	if (through)
		storage->owner->appended(storage, through);
}

/* A batch that only notes a commit waits for no disk. */
static void note_pace(struct storage *storage)
{
	uint64_t took = MIN_OF(storage->now_ms - storage->batch.since_ms, SLOW_MAX_MS);

	if (storage->batch.sync || !list_empty(&storage->batch.writes) ||
	    storage->durable.term != storage->batch.promises.term)
		storage->slow_ms = MAX_OF(took, storage->slow_ms * 3 / 4);
}

static void found_damage(struct storage *storage, const struct error *error)
{
	if (storage->wants_snapshot)
		return;
	log_error("%s; a new snapshot will replace it", error->text);
	restart_count_damage();
	storage->wants_snapshot = true;
}

/* On the log's lane. */
static bool append_all(struct storage *storage)
{
	struct buf all = {0};

	LIST_EACH (node, &storage->batch.writes)
		buf_append(&all, write_of(node)->entries.items,
			   write_of(node)->entries.count * sizeof(struct raft_entry));
	bool ok = raft_log_append(&storage->log, (const struct raft_entry *)all.data,
				  all.len / sizeof(struct raft_entry), &storage->batch.error);
	buf_free(&all);
	return ok;
}

static bool perform(struct storage *storage, const struct storage_write *first)
{
	struct error *error = &storage->batch.error;

	if (first->type == WRITE_APPEND)
		return append_all(storage);
	if (first->type == WRITE_TRUNCATE)
		return raft_log_truncate(&storage->log, first->index, error);
	return raft_log_compact(&storage->log, &first->snapshot, first->index, error);
}

/* The writes come last, since an append that has succeeded must not be repeated. */
static void run_batch(struct job *job)
{
	struct storage *storage = CONTAINER_OF(job, struct storage, batch.job);
	struct list *writes = &storage->batch.writes;

	storage->batch.ok =
		raft_log_promise(&storage->log, &storage->batch.promises, &storage->batch.error) &&
		(!storage->batch.sync ||
		 manifest_sync(&storage->log.manifest, &storage->batch.error)) &&
		(list_empty(writes) || perform(storage, write_of(writes->next)));
}

static void run_release(struct job *job)
{
	snapshot_file_release(CONTAINER_OF(job, struct snapshot_release, job)->fd);
}

static void release_done(struct job *job)
{
	free(CONTAINER_OF(job, struct snapshot_release, job));
}

/* On the log's lane it would hold up writes, and could make the node count as stalled. */
static void release_replaced(struct storage *storage)
{
	if (storage->log.replaced_fd < 0)
		return;

	struct snapshot_release *release = mem_alloc(sizeof(*release));
	*release = (struct snapshot_release){{run_release, release_done}, storage->log.replaced_fd};
	storage->log.replaced_fd = -1;
	storage->owner->post(storage, LANE_BULK, &release->job);
}

static void batch_done(struct job *job)
{
	struct storage *storage = CONTAINER_OF(job, struct storage, batch.job);
	const struct error *error = &storage->batch.error;
	bool was_failing = storage->batch.failing;

	storage->batch.running = false;
	storage->batch.failing = !storage->batch.ok;
	storage->batch.ended_ms = storage->now_ms;
	if (!storage->batch.ok) {
		if (error->number == 0 || error->number == ENOENT)
			storage->owner->damaged(storage, error->text);
		else if (!was_failing)
			log_error("%s; trying until it succeeds", error->text);
		return;
	}
	if (was_failing)
		log_info("%s can be written again", storage->log.dir);
	release_replaced(storage);
	note_pace(storage);
	storage->durable = storage->batch.promises;
	if (storage->batch.sync || !storage->batch.unsynced_ms)
		storage->batch.unsynced_ms =
			storage->log.manifest.unsynced || storage->log.manifest.vote_unsynced
				? storage->now_ms
				: 0;
	end_writes(storage);
}

bool storage_has_vote(const struct storage *storage)
{
	return storage->durable.term == storage->promises.term &&
	       storage->durable.vote == storage->promises.vote;
}

static bool is_urgent(const struct storage *storage)
{
	return !list_empty(&storage->queue) || !storage_has_vote(storage) ||
	       storage->durable.partner != storage->promises.partner ||
	       storage->durable.health != storage->promises.health;
}

/* Appends share one write, and anything else goes alone. */
static void take_writes(struct storage *storage)
{
	struct list *writes = &storage->batch.writes;

	while (!list_empty(&storage->queue) &&
	       (list_empty(writes) || (write_of(writes->next)->type == WRITE_APPEND &&
				       write_of(storage->queue.next)->type == WRITE_APPEND)))
		list_append(writes, list_pop(&storage->queue));
}

static void start_batch(struct storage *storage)
{
	uint64_t now = storage->now_ms, rest = now - storage->batch.ended_ms;
	bool sync = storage->batch.unsynced_ms &&
		    now - storage->batch.unsynced_ms >= MAX_OF(SYNC_MS, 2 * storage->slow_ms);
	bool commit = storage->durable.commit_index != storage->promises.commit_index;

	if (storage->batch.failing
		    ? rest < RETRY_MS
		    : !is_urgent(storage) && !sync && !(commit && rest >= NOTE_COMMIT_MS))
		return;
	take_writes(storage);
	storage->batch.promises = storage->promises;
	storage->batch.sync = sync;
	storage->batch.running = true;
	storage->batch.since_ms = now;
	storage->owner->post(storage, LANE_LOG, &storage->batch.job);
}

static void run_scrub(struct job *job)
{
	struct storage *storage = CONTAINER_OF(job, struct storage, scrub.job);

	storage->scrub.suspect =
		!log_scrub(storage->log.dir, storage->scrub.snapshot_index,
			   storage->scrub.last_index, &storage->scrub.bytes, &storage->scrub.error);
}

static void scrub_done(struct job *job)
{
	struct storage *storage = CONTAINER_OF(job, struct storage, scrub.job);

	storage->scrub.running = false;
	storage->scrub.due_ms =
		storage->now_ms + SCRUB_MS + storage->scrub.bytes / SCRUB_BYTES_PER_MS;
}

/* Between two batches, when the log holds still. */
static void advance_scrub(struct storage *storage)
{
	int cause = storage->scrub.running ? 0 : storage->scrub.error.number;

	if (storage->scrub.running || storage->batch.failing)
		return;
	if (storage->scrub.suspect &&
	    storage->scrub.rearrangements == storage->log.rearrangements &&
	    (cause == 0 || cause == EIO || cause == EBADMSG))
		found_damage(storage, &storage->scrub.error);
	storage->scrub.suspect = false;
	if (storage->now_ms < storage->scrub.due_ms)
		return;
	storage->scrub.running = true;
	storage->scrub.snapshot_index = storage->log.manifest.saved.snapshot_index;
	storage->scrub.last_index = storage->log.next_index - 1;
	storage->scrub.rearrangements = storage->log.rearrangements;
	storage->owner->post(storage, LANE_BULK, &storage->scrub.job);
}

void storage_init(struct storage *storage, const struct storage_owner *owner, uint64_t now_ms)
{
	storage->owner = owner;
	storage->promises = storage->durable = storage->log.manifest.saved;
	storage->now_ms = now_ms;
	list_init(&storage->queue);
	list_init(&storage->batch.writes);
	storage->batch.job = (struct job){run_batch, batch_done};
	storage->batch.unsynced_ms = now_ms;
	storage->scrub.job = (struct job){run_scrub, scrub_done};
	storage->scrub.due_ms = now_ms + SCRUB_MS;
}

void storage_advance(struct storage *storage, uint64_t now_ms)
{
	storage->now_ms = now_ms;
	if (storage->failed_draft && storage->draft_ms && now_ms >= storage->draft_ms) {
		storage->draft_ms = 0;
		storage->owner->post(storage, LANE_BULK, &storage->failed_draft->draft);
	}
	if (storage->batch.running)
		return;
	advance_scrub(storage);
	start_batch(storage);
}

void storage_cancel(struct storage *storage)
{
	list_splice(&storage->batch.writes, &storage->queue);
	if (storage->failed_draft)
		list_append(&storage->batch.writes, &storage->failed_draft->entry);
	storage->failed_draft = NULL;
	for (struct list *node; (node = list_pop(&storage->batch.writes));)
		free_write(write_of(node));
}

bool storage_is_stalled(const struct storage *storage, uint64_t limit_ms)
{
	return storage->batch.failing || storage->failed_draft ||
	       (storage->batch.running &&
		storage->now_ms - storage->batch.since_ms >
			MAX_OF(limit_ms, STALL_FACTOR * storage->slow_ms));
}

bool storage_is_idle(const struct storage *storage)
{
	return !storage->batch.running && !is_urgent(storage) && !storage->batch.unsynced_ms &&
	       storage->durable.commit_index == storage->promises.commit_index;
}

void storage_append(struct storage *storage, raft_index index, const struct raft_entry *entries,
		    unsigned count)
{
	struct storage_write *write = new_write(storage, WRITE_APPEND);

	write->index = index + count - 1;
	for (unsigned i = 0; i < count; i++)
		log_entries_add(&write->entries, entries[i]);
	list_append(&storage->queue, &write->entry);
}

void storage_disown(struct storage *storage, raft_index index)
{
	struct list *lists[] = {&storage->batch.writes, &storage->queue};

	for (size_t i = 0; i < ARRAY_LEN(lists); i++)
		LIST_EACH (node, lists[i])
			if (write_of(node)->type == WRITE_APPEND)
				write_of(node)->index = MIN_OF(write_of(node)->index, index - 1);
}

void storage_truncate(struct storage *storage, raft_index index)
{
	struct storage_write *write = new_write(storage, WRITE_TRUNCATE);

	write->index = index;
	list_append(&storage->queue, &write->entry);
}

static void run_draft(struct job *job)
{
	struct storage_write *write = CONTAINER_OF(job, struct storage_write, draft);

	write->drafted = snapshot_file_draft(write->storage->log.dir, &write->snapshot,
					     reader_of_buf(&write->snapshot.image), &write->error);
}

/* A node can do without a snapshot of its own, but has dropped its log for a leader's. */
static void draft_done(struct job *job)
{
	struct storage_write *write = CONTAINER_OF(job, struct storage_write, draft);
	struct storage *storage = write->storage;

	if (write->drafted) {
		storage->failed_draft = NULL;
		list_append(&storage->queue, &write->entry);
	} else if (write->index) {
		log_warn("cannot take a snapshot: %s", write->error.text);
		end_snapshot(write, false);
		free_write(write);
	} else {
		if (!storage->failed_draft)
			log_error("%s; trying until it succeeds", write->error.text);
		storage->failed_draft = write;
		storage->draft_ms = storage->now_ms + DRAFT_RETRY_MS;
	}
}

void storage_put_snapshot(struct storage *storage, struct stored_snapshot *snapshot,
			  raft_index keep_from)
{
	struct storage_write *write = new_write(storage, WRITE_SNAPSHOT);

	write->repairs = storage->wants_snapshot;
	write->index = keep_from && write->repairs ? snapshot->index + 1 : keep_from;
	write->snapshot = *snapshot;
	write->draft = (struct job){run_draft, draft_done};
	*snapshot = (struct stored_snapshot){0};
	storage->owner->post(storage, LANE_BULK, &write->draft);
}

static void run_read(struct job *job)
{
	struct snapshot_read *read = CONTAINER_OF(job, struct snapshot_read, job);
	const char *dir = read->storage->log.dir;
	struct log_files files;

	/* A newer one can replace it between the listing and the reading. */
	for (int tries = 0;
	     tries < 2 && (tries == 0 || read->error.number == ENOENT) && !read->snapshot.index;
	     tries++) {
		if (log_files_list(&files, dir, &read->error) &&
		    (files.snapshot[0] || FAIL(&read->error, "%s lacks its snapshot", dir)))
			snapshot_file_read(dir, files.snapshot, &read->snapshot, &read->error);
		log_files_free(&files);
	}
}

static void read_done(struct job *job)
{
	struct snapshot_read *read = CONTAINER_OF(job, struct snapshot_read, job);

	if (!read->snapshot.index)
		found_damage(read->storage, &read->error);
	read->storage->owner->snapshot_got(read->storage, read->reader, &read->snapshot);
	stored_snapshot_free(&read->snapshot);
	free(read);
}

void storage_get_snapshot(struct storage *storage, raft_id reader)
{
	struct snapshot_read *read = mem_alloc(sizeof(*read));

	read->job = (struct job){run_read, read_done};
	read->storage = storage;
	read->reader = reader;
	storage->owner->post(storage, LANE_BULK, &read->job);
}
