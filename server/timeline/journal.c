/*
 * The file is a row of chunks: a blob, and its XXH3. A blob has the date, the tracks' evicted_ms,
 * and items:
 *
 *   ITEM_EVENT  NQN, event
 *   ITEM_TRACK  NQN, thinned_ms, u16 count, events; it replaces what came before of that NQN
 */
#include "server/timeline/journal.h"

#include <errno.h>
#include <fcntl.h>
#include <semaphore.h>
#include <stdio.h>
#include <unistd.h>
#include <xxhash.h>

#include "common/bytes.h"
#include "common/clock.h"
#include "common/file.h"
#include "common/log.h"

#define FLUSH_MS 20
#define RETRY_MS 10000
#define CLOSE_PATIENCE_SECONDS 1
#define PENDING_MAX (4 * MIB)
#define COPIED_AT_ONCE (128 * KIB)
#define CHUNK_MAX (2 * PENDING_MAX)
#define SLACK_BYTES (4 * MIB)
#define PIECE_BYTES MIB

enum item_type {
	ITEM_EVENT,
	ITEM_TRACK
};

static void load_items(struct tracks *tracks, struct reader in)
{
	while (reader_more(&in)) {
		bool whole = reader_u8(&in) == ITEM_TRACK;
		const char *nqn = reader_str(&in);
		struct track *track = whole ? index_find(&tracks->by_nqn, key_str(nqn)) : NULL;
		uint64_t thinned_ms = whole ? reader_u64(&in) : 0;
		struct timeline_event event;

		if (track)
			tracks_remove(tracks, track);
		for (size_t count = whole ? reader_u16(&in) : 1; count && event_read(&in, &event);
		     count--) {
			track = tracks_add(tracks, nqn, &event);
			track->thinned_ms = MAX_OF(track->thinned_ms, thinned_ms);
		}
	}
}

/* It ends at a chunk that is torn or damaged, and new ones go there. */
static uint64_t load(struct journal_file *file, struct tracks *tracks)
{
	struct buf chunk = {0};
	uint64_t written_ms = 0;
	uint8_t header[sizeof(uint32_t)];

	while (pread(file->fd, header, sizeof(header), (off_t)file->size) == sizeof(header) &&
	       get32(header) <= CHUNK_MAX) {
		size_t len = get32(header), whole = len + sizeof(uint64_t);
		uint8_t *bytes = buf_reserve(&chunk, whole);
		struct reader in = reader_of(bytes, len);

		if (pread(file->fd, bytes, whole, (off_t)(file->size + sizeof(header))) !=
			    (ssize_t)whole ||
		    XXH3_64bits(bytes, len) != get64(bytes + len))
			break;
		written_ms = reader_u64(&in);
		tracks->evicted_ms = reader_u64(&in);
		load_items(tracks, in);
		file->size += sizeof(header) + whole;
	}
	buf_free(&chunk);
	return ftruncate(file->fd, (off_t)file->size) == 0 ? written_ms : 0;
}

uint64_t journal_open(struct journal *journal, uv_loop_t *loop, const char *dir,
		      struct tracks *tracks)
{
	*journal = (struct journal){tracks, .worker.yields = true, .next.fd = -1};
	list_init(&journal->uncopied);
	uv_sem_init(&journal->closed, 0);
	uv_timer_init(loop, &journal->timer);
	worker_start(&journal->worker, loop);
	unlink(file_path(journal->next.path, dir, "timeline.new"));
	journal->current.fd = open(file_path(journal->current.path, dir, "timeline"),
				   O_RDWR | O_CREAT | O_CLOEXEC, 0600);
	return load(&journal->current, tracks);
}

/* Left to the kernel, many MiB would go to the disk at once, and the Raft log's syncs would wait.
 */
static bool append(struct journal_file *file, const struct buf *chunk)
{
	size_t before = file->size;

	if (!file_write_at(file->fd, chunk->data, chunk->len, before))
		return false;
	file->size += chunk->len;
	if (file->size / PIECE_BYTES > before / PIECE_BYTES)
		sync_file_range(file->fd, 0, (off_t)(file->size / PIECE_BYTES * PIECE_BYTES),
				SYNC_FILE_RANGE_WRITE);
	return true;
}

/* For the same reason it is freed in pieces. */
static void discard(struct journal_file *file)
{
	while (file->size > PIECE_BYTES &&
	       ftruncate(file->fd, (off_t)(file->size - PIECE_BYTES)) == 0)
		file->size -= PIECE_BYTES;
	if (file->fd >= 0)
		close(file->fd);
	file->fd = -1;
	file->size = 0;
}

static bool end_copy(struct journal *journal)
{
	struct journal_file *current = &journal->current, *next = &journal->next;

	if (fdatasync(next->fd) != 0 || rename(next->path, current->path) != 0)
		return false;
	discard(current);
	current->fd = next->fd;
	current->size = next->size;
	next->fd = -1;
	next->size = 0;
	return true;
}

/* During a copy events go to both files, so the current one is whole at all times. */
static void write_job(struct job *work)
{
	struct journal_job *job = CONTAINER_OF(work, struct journal_job, job);
	struct journal *journal = job->journal;
	struct journal_file *next = &journal->next;
	bool ok = append(&journal->current, &job->events);

	if (job->begins_copy)
		next->fd = open(next->path, O_RDWR | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);
	if (job->copies.len)
		ok = append(next, &job->events) && append(next, &job->copies) &&
		     (!job->ends_copy || end_copy(journal));
	job->failure = ok ? 0 : errno;
	if (!ok && next->fd >= 0) {
		unlink(next->path);
		discard(next);
	}
}

static void begin_chunk(const struct journal *journal, struct buf *chunk)
{
	if (chunk->len)
		return;
	buf_u32(chunk, 0);
	buf_u64(chunk, clock_wall_ms());
	buf_u64(chunk, journal->tracks->evicted_ms);
}

static struct buf seal(const struct journal *journal, struct buf *chunk)
{
	begin_chunk(journal, chunk);

	size_t len = chunk->len - sizeof(uint32_t);
	put32(chunk->data, (uint32_t)len);
	put64(chunk->data + sizeof(uint32_t), clock_wall_ms());
	buf_u64(chunk, XXH3_64bits(chunk->data + sizeof(uint32_t), len));
	return buf_move(chunk);
}

static struct buf copy_some(struct journal *journal, size_t bytes)
{
	struct buf chunk = {0};

	begin_chunk(journal, &chunk);
	for (struct list *node; chunk.len < bytes && (node = list_pop(&journal->uncopied));) {
		const struct track *track = CONTAINER_OF(node, struct track, in_all);

		list_append(&journal->tracks->all, node);
		buf_u8(&chunk, ITEM_TRACK);
		buf_str(&chunk, track_nqn(track));
		buf_u64(&chunk, track->thinned_ms);
		buf_u16(&chunk, track->count);
		for (size_t i = 0; i < track->count; i++)
			event_write(&chunk, &track->events[i]);
	}
	return seal(journal, &chunk);
}

static void flush(uv_timer_t *timer);

static void schedule(struct journal *journal)
{
	if (!journal->busy && !uv_is_active((uv_handle_t *)&journal->timer))
		uv_timer_start(&journal->timer, flush, FLUSH_MS, 0);
}

static void job_done(struct job *work)
{
	struct journal_job *job = CONTAINER_OF(work, struct journal_job, job);
	struct journal *journal = job->journal;

	if (job->failure) {
		if (!journal->has_holes)
			log_warn("cannot write %s: %s", journal->current.path,
				 strerror(job->failure));
		list_splice(&journal->tracks->all, &journal->uncopied);
		journal->has_holes = true;
		journal->retry_ms = clock_steady_ms() + RETRY_MS;
	}
	journal->copying &= !job->failure && !job->ends_copy;
	journal->busy = false;
	buf_free(&job->events);
	buf_free(&job->copies);
	if (journal->pending.len || journal->copying)
		schedule(journal);
}

static bool is_copy_due(const struct journal *journal)
{
	return !journal->copying && clock_steady_ms() >= journal->retry_ms &&
	       (journal->has_holes ||
		journal->current.size > 2 * journal->tracks->bytes + SLACK_BYTES);
}

static void flush(uv_timer_t *timer)
{
	struct journal *journal = CONTAINER_OF(timer, struct journal, timer);
	struct journal_job *job = &journal->job;

	*job = (struct journal_job){{write_job, job_done},
				    journal,
				    seal(journal, &journal->pending),
				    .begins_copy = is_copy_due(journal)};
	if (job->begins_copy) {
		list_splice(&journal->uncopied, &journal->tracks->all);
		journal->copying = true;
		journal->has_holes = false;
	}
	if (journal->copying) {
		job->copies = copy_some(journal, MAX_OF(job->events.len, COPIED_AT_ONCE));
		job->ends_copy = list_empty(&journal->uncopied);
	}
	journal->busy = true;
	worker_post(&journal->worker, &job->job);
}

void journal_touch(struct journal *journal)
{
	begin_chunk(journal, &journal->pending);
	schedule(journal);
}

void journal_add(struct journal *journal, const char *nqn, const struct timeline_event *event)
{
	if (journal->pending.len >= PENDING_MAX) {
		journal->has_holes = true;
		return;
	}
	journal_touch(journal);
	buf_u8(&journal->pending, ITEM_EVENT);
	buf_str(&journal->pending, nqn);
	event_write(&journal->pending, event);
}

static void write_last(struct job *work)
{
	write_job(work);
	uv_sem_post(&CONTAINER_OF(work, struct journal_job, job)->journal->closed);
}

void journal_close(struct journal *journal)
{
	static struct journal_job last;
	struct timespec deadline;

	last = (struct journal_job){
		{write_last, job_done}, journal, seal(journal, &journal->pending)};
	worker_post(&journal->worker, &last.job);
	clock_gettime(CLOCK_REALTIME, &deadline);
	deadline.tv_sec += CLOSE_PATIENCE_SECONDS;
	sem_timedwait(&journal->closed, &deadline);
}
