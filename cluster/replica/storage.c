#include "cluster/replica/storage.h"

#include <errno.h>

#include "cluster/peer/raft_wire.h"
#include "common/log.h"
#include "common/restart.h"

#define RETRY_MS 200
#define DRAFT_RETRY_MS 1000
/* How far the manifest may lag after a kill, and after a power cut. */
#define NOTE_COMMIT_MS 10
#define SYNC_MS 100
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
	uint64_t index; /* to truncate from, or to keep from */

	struct raft_io_append *append;
	const struct raft_entry *entries;
	unsigned count;

	struct raft_io_snapshot_put *put;
	struct stored_snapshot snapshot;
	struct reader image;
	struct job draft;
	bool drafted, repairs;
	struct error error;
};

struct snapshot_read {
	struct job job;
	struct storage *storage;
	struct raft_io_snapshot_get *request;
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

static void end_write(struct storage_write *write, int status)
{
	if (write->append)
		write->append->cb(write->append, status);
	if (write->put)
		write->put->cb(write->put, status);
	stored_snapshot_free(&write->snapshot);
	free(write);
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
		buf_append(&all, write_of(node)->entries,
			   write_of(node)->count * sizeof(struct raft_entry));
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
	storage->post(storage, LANE_BULK, &release->job);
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
			storage->damaged(storage, error->text);
		else if (!was_failing)
			log_error("%s; trying until it succeeds", error->text);
		return;
	}
	if (was_failing)
		log_info("%s can be written again", storage->log.dir);
	release_replaced(storage);
	storage->durable = storage->batch.promises;
	if (storage->batch.sync || !storage->batch.unsynced_ms)
		storage->batch.unsynced_ms =
			storage->log.manifest.unsynced || storage->log.manifest.vote_unsynced
				? storage->now_ms
				: 0;
	for (struct list *node; (node = list_pop(&storage->batch.writes));) {
		storage->wants_snapshot &= !write_of(node)->repairs;
		end_write(write_of(node), 0);
	}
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
	bool sync = storage->batch.unsynced_ms && now - storage->batch.unsynced_ms >= SYNC_MS;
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
	storage->post(storage, LANE_LOG, &storage->batch.job);
}

static void run_scrub(struct job *job)
{
	struct storage *storage = CONTAINER_OF(job, struct storage, scrub.job);

	storage->scrub.suspect = !log_scrub(storage->log.dir, storage->scrub.last_index,
					    &storage->scrub.bytes, &storage->scrub.error);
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
	storage->scrub.last_index = storage->log.next_index - 1;
	storage->scrub.rearrangements = storage->log.rearrangements;
	storage->post(storage, LANE_BULK, &storage->scrub.job);
}

void storage_init(struct storage *storage, uint64_t now_ms)
{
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
		storage->post(storage, LANE_BULK, &storage->failed_draft->draft);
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
	/* The newest first: a leader cuts its log at each, and crashes beyond its end. */
	struct list *writes = &storage->batch.writes;
	for (struct list *node = writes->prev, *older; node != writes; node = older) {
		older = node->prev;
		list_remove(node);
		end_write(write_of(node), RAFT_CANCELED);
	}
}

bool storage_is_stalled(const struct storage *storage, uint64_t limit_ms)
{
	return storage->batch.failing || storage->failed_draft ||
	       (storage->batch.running && storage->now_ms - storage->batch.since_ms > limit_ms);
}

bool storage_is_idle(const struct storage *storage)
{
	return !storage->batch.running && !is_urgent(storage) && !storage->batch.unsynced_ms &&
	       storage->durable.commit_index == storage->promises.commit_index;
}

void storage_append(struct storage *storage, struct raft_io_append *request,
		    const struct raft_entry *entries, unsigned count)
{
	struct storage_write *write = new_write(storage, WRITE_APPEND);

	write->append = request;
	write->entries = entries;
	write->count = count;
	list_append(&storage->queue, &write->entry);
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
					     write->image, &write->error);
}

/* The library can do without a snapshot of its own, but has dropped its log for a leader's. */
static void draft_done(struct job *job)
{
	struct storage_write *write = CONTAINER_OF(job, struct storage_write, draft);
	struct storage *storage = write->storage;

	if (write->drafted) {
		storage->failed_draft = NULL;
		list_append(&storage->queue, &write->entry);
	} else if (write->index) {
		log_warn("cannot take a snapshot: %s", write->error.text);
		end_write(write, RAFT_IOERR);
	} else {
		if (!storage->failed_draft)
			log_error("%s; trying until it succeeds", write->error.text);
		storage->failed_draft = write;
		storage->draft_ms = storage->now_ms + DRAFT_RETRY_MS;
	}
}

void storage_put_snapshot(struct storage *storage, struct raft_io_snapshot_put *request,
			  const struct raft_snapshot *snapshot, unsigned trailing)
{
	struct storage_write *write = new_write(storage, WRITE_SNAPSHOT);

	write->put = request;
	write->repairs = storage->wants_snapshot;
	if (trailing)
		write->index = snapshot->index + 1 -
			       (write->repairs ? 0 : MIN_OF(trailing, snapshot->index));
	write->snapshot = (struct stored_snapshot){snapshot->index, snapshot->term,
						   snapshot->configuration_index};
	raft_wire_write_configuration(&write->snapshot.configuration, &snapshot->configuration);
	write->image = reader_of(snapshot->bufs[0].base, snapshot->bufs[0].len);
	write->draft = (struct job){run_draft, draft_done};
	storage->post(storage, LANE_BULK, &write->draft);
}

struct raft_snapshot *storage_hand_over(struct stored_snapshot *stored)
{
	struct raft_snapshot *snapshot = NULL;
	struct raft_configuration configuration;

	if (stored->index &&
	    raft_wire_read_configuration(&configuration, reader_of_buf(&stored->configuration))) {
		snapshot = mem_alloc(sizeof(*snapshot));
		*snapshot = (struct raft_snapshot){stored->index,
						   stored->term,
						   configuration,
						   stored->configuration_index,
						   mem_alloc(sizeof(*snapshot->bufs)),
						   1};
		/* libraft is left with its default allocator, which is the C library's. */
		snapshot->bufs[0] = (struct raft_buffer){stored->image.data, stored->image.len};
		stored->image = (struct buf){0};
	}
	stored_snapshot_free(stored);
	return snapshot;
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
	struct raft_snapshot *snapshot = storage_hand_over(&read->snapshot);

	if (!snapshot)
		found_damage(read->storage, &read->error);
	read->request->cb(read->request, snapshot, snapshot ? 0 : RAFT_IOERR);
	free(read);
}

void storage_get_snapshot(struct storage *storage, struct raft_io_snapshot_get *request)
{
	struct snapshot_read *read = mem_alloc(sizeof(*read));

	read->job = (struct job){run_read, read_done};
	read->storage = storage;
	read->request = request;
	storage->post(storage, LANE_BULK, &read->job);
}
