#include "cluster/disk/raft_log.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <unistd.h>

#include "common/bytes.h"

#define SEGMENT_BYTES (4 * MIB)
/* Over zeros that were written before, a sync need not wait for the file system's journal. */
#define ZEROS_BYTES (256 * KIB)

static bool is_log_file(const char *name)
{
	return strncmp(name, "open-", 5) == 0 || strncmp(name, "snapshot-", 9) == 0 ||
	       strncmp(name, "tmp-", 4) == 0 || (name[0] >= '0' && name[0] <= '9');
}

static bool close_segment(const char *dir, const char *name, size_t used, uint64_t first,
			  uint64_t last, struct error *error)
{
	char from[PATH_MAX], to[PATH_MAX], closed[SEGMENT_NAME_SIZE];
	int fd = open(file_path(from, dir, name), O_WRONLY | O_CLOEXEC);

	file_path(to, dir, segment_closed_name(closed, first, last));
	bool ok = (fd >= 0 && ftruncate(fd, (off_t)used) == 0 && fsync(fd) == 0 &&
		   rename(from, to) == 0) ||
		  (errno == ENOENT && file_exists(to)) ||
		  FAIL_ERRNO(error, "cannot close %s", from);
	if (fd >= 0)
		close(fd);
	return ok && file_sync_dir(dir, error);
}

/*
 * When Linux cannot write a page back, it keeps it in the cache as if it had, and the next sync
 * succeeds. So what is read from a file after that is durable only once it is written anew.
 */
static bool write_anew(const char *dir, const char *name, size_t used, struct error *error)
{
	struct buf bytes = {0};
	char path[PATH_MAX];
	bool ok = file_read(file_path(path, dir, name), SIZE_MAX, &bytes, error) &&
		  file_write(path, bytes.data, MIN_OF(used, bytes.len), error);

	buf_free(&bytes);
	return ok;
}

/* Nothing says where an open segment starts but what precedes it, so that must not change. */
static bool close_open_segment(struct raft_log_writer *log, struct error *error)
{
	char name[SEGMENT_NAME_SIZE];

	log->rearrangements++;
	if (log->fd < 0)
		return true;
	segment_open_name(name, log->open_first);
	/* An earlier try may have got as far as the new name. */
	if (log->failed && log->used && !write_anew(log->dir, name, log->used, error) &&
	    error->number != ENOENT)
		return false;
	if (log->used ? !close_segment(log->dir, name, log->used, log->open_first,
				       log->next_index - 1, error)
		      : !file_remove(log->dir, name, error))
		return false;
	close(log->fd);
	log->fd = -1;
	log->failed = false;
	return true;
}

static bool is_kept(const struct log_files *files, const char *name)
{
	size_t len = strlen(files->snapshot);

	for (size_t i = 0; i < files->count; i++)
		if (strcmp(files->segments[i].name, name) == 0)
			return files->segments[i].kept;
	return len && strncmp(name, files->snapshot, len) == 0 &&
	       (!name[len] || strcmp(name + len, SNAPSHOT_META_SUFFIX) == 0);
}

static bool remove_the_rest(const char *dir, const struct log_files *files, struct error *error)
{
	for (struct reader in = reader_of_buf(&files->names); reader_more(&in);) {
		const char *name = reader_str(&in);

		if (is_log_file(name) && !is_kept(files, name) && !file_remove(dir, name, error))
			return false;
	}
	return file_sync_dir(dir, error);
}

static bool note_extent(struct raft_log_writer *log, uint64_t last_index, uint64_t snapshot_index,
			struct error *error)
{
	struct manifest next = log->manifest.saved;

	next.last_index = last_index;
	next.snapshot_index = snapshot_index;
	next.commit_index = MIN_OF(next.commit_index, last_index);
	return manifest_save(&log->manifest, &next, error);
}

static bool resume(struct raft_log_writer *log, const struct log_files *files,
		   const struct log_contents *contents, struct error *error)
{
	if (!file_make_dir(log->dir, error))
		return false;
	for (const struct segment_file *it = files->segments; it < files->segments + files->count;
	     it++)
		if (it->open && it->kept &&
		    (!write_anew(log->dir, it->name, it->used, error) ||
		     !close_segment(log->dir, it->name, it->used, it->first, it->last, error)))
			return false;
	log->next_index = log_contents_last(contents) + 1;
	return remove_the_rest(log->dir, files, error) &&
	       note_extent(log, log->next_index - 1, contents->snapshot.index, error);
}

static bool reaches(const struct raft_log_writer *log, const struct log_files *files,
		    const struct log_contents *contents, uint64_t applied_index,
		    struct error *error)
{
	const struct manifest *manifest = &log->manifest.saved;
	uint64_t due = log->manifest.found ? manifest->last_index : applied_index;

	if (manifest->health == LOG_DISCARDED)
		return FAIL(error, "%s was being put aside", log->dir);
	if (contents->snapshot.index < manifest->snapshot_index)
		return FAIL(error, "%s lacks its snapshot of entry %" PRIu64, log->dir,
			    manifest->snapshot_index);
	/* After a power cut the manifest can be a moment behind. Alone, a node can only go on. */
	for (size_t i = 0; i < files->count && manifest->partner != PARTNER_NONE; i++)
		if (files->segments[i].open && files->segments[i].flipped)
			return FAIL(error, "%s/%s does not match its checksums", log->dir,
				    files->segments[i].name);
	return log_contents_last(contents) >= due ||
	       FAIL(error, "%s ends at entry %" PRIu64 ", and %" PRIu64 " were stored", log->dir,
		    log_contents_last(contents), due);
}

enum log_verdict raft_log_open(struct raft_log_writer *log, const char *data_dir,
			       uint64_t applied_index, struct log_contents *contents,
			       struct error *error)
{
	enum log_verdict verdict = VERDICT_UNUSABLE;
	struct log_files files = {0};
	char path[PATH_MAX];

	*log = (struct raft_log_writer){.fd = -1, .replaced_fd = -1, .next_index = 1};
	*contents = (struct log_contents){.first_index = 1};
	file_path(log->dir, data_dir, RAFT_LOG_DIR);
	file_path(log->aside_dir, data_dir, RAFT_LOG_ASIDE_DIR);
	if (manifest_open(&log->manifest, file_path(path, data_dir, RAFT_LOG_MANIFEST), log->dir,
			  error) &&
	    log_files_list(&files, log->dir, error)) {
		if (log_read(&files, log->dir, contents, error) &&
		    reaches(log, &files, contents, applied_index, error))
			verdict = resume(log, &files, contents, error) ? VERDICT_READABLE : verdict;
		else if (error->number == 0 || error->number == EIO || error->number == EBADMSG)
			verdict = VERDICT_DAMAGED;
	}
	log_files_free(&files);
	return verdict;
}

void raft_log_close(struct raft_log_writer *log)
{
	if (log->fd >= 0)
		close(log->fd);
	if (log->replaced_fd >= 0)
		close(log->replaced_fd);
	log->fd = log->replaced_fd = -1;
	manifest_close(&log->manifest);
}

/* With to NULL, removes them. */
static bool move_files(const char *from, const char *to, struct error *error)
{
	char old[PATH_MAX], new[PATH_MAX];
	struct buf names = {0};
	bool ok = file_make_dir(from, error) && file_list(from, &names, error);

	for (struct reader in = reader_of_buf(&names); ok && reader_more(&in);) {
		const char *name = reader_str(&in);

		if (is_log_file(name))
			ok = !to ? file_remove(from, name, error)
				 : rename(file_path(old, from, name), file_path(new, to, name)) ==
						     0 ||
					     FAIL_ERRNO(error, "cannot move %s", old);
	}
	buf_free(&names);
	return ok && (!to || file_sync_dir(to, error)) && file_sync_dir(from, error);
}

bool raft_log_remove(const char *data_dir, struct error *error)
{
	char dir[PATH_MAX];

	file_path(dir, data_dir, RAFT_LOG_DIR);
	return move_files(dir, NULL, error) && file_remove(dir, "metadata1", error) &&
	       file_remove(dir, "metadata2", error) &&
	       file_remove(data_dir, RAFT_LOG_MANIFEST, error);
}

/*
 * What an earlier damage left aside goes only once the node has healed from that. Until then the
 * log is a part of what the others have, and that is what goes.
 */
bool raft_log_put_aside(struct raft_log_writer *log, struct error *error)
{
	struct manifest next = log->manifest.saved;
	bool has_aside = next.health == LOG_HEALING && file_exists(log->aside_dir);

	if (!has_aside && next.health != LOG_DISCARDED && !move_files(log->aside_dir, NULL, error))
		return false;
	next.health = has_aside ? LOG_HEALING : LOG_DISCARDED;
	if (!manifest_save(&log->manifest, &next, error) ||
	    !move_files(log->dir, has_aside ? NULL : log->aside_dir, error))
		return false;
	next.health = LOG_HEALING;
	next.last_index = next.snapshot_index = next.commit_index = 0;
	log->next_index = 1;
	return manifest_save(&log->manifest, &next, error);
}

bool raft_log_promise(struct raft_log_writer *log, const struct manifest *promises,
		      struct error *error)
{
	struct manifest next = *promises;

	next.last_index = log->manifest.saved.last_index;
	next.snapshot_index = log->manifest.saved.snapshot_index;
	next.commit_index = MIN_OF(next.commit_index, next.last_index);
	return memcmp(&next, &log->manifest.saved, sizeof(next)) == 0 ||
	       manifest_save(&log->manifest, &next, error);
}

static bool write_open_segment(struct raft_log_writer *log, const struct buf *bytes,
			       struct error *error)
{
	/* Never written, and so one page of memory. */
	static uint8_t zeros[ZEROS_BYTES];
	char name[SEGMENT_NAME_SIZE], path[PATH_MAX];
	size_t end = log->used + bytes->len;
	size_t padding = end > log->zeroed ? round_up(end, ZEROS_BYTES) - end : 0;

	file_path(path, log->dir, segment_open_name(name, log->open_first));
	if (log->fd < 0)
		log->fd = open(path, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);
	if (log->fd < 0 || !file_write_at(log->fd, bytes->data, bytes->len, log->used) ||
	    !file_write_at(log->fd, zeros, padding, end) || fdatasync(log->fd) != 0) {
		log->failed = log->fd >= 0;
		return FAIL_ERRNO(error, "cannot write %s", path);
	}
	log->zeroed = MAX_OF(log->zeroed, end + padding);
	log->named = log->named || file_sync_dir(log->dir, error);
	return log->named;
}

bool raft_log_append(struct raft_log_writer *log, const struct raft_entry *entries, size_t count,
		     struct error *error)
{
	struct buf bytes = {0};

	if (log->fd >= 0 && (log->used >= SEGMENT_BYTES || log->failed) &&
	    !close_open_segment(log, error))
		return false;
	if (log->fd < 0) {
		log->open_first = log->next_index;
		log->used = log->zeroed = 0;
		log->named = false;
	}
	if (log->used == 0)
		segment_write_start(&bytes);
	for (size_t i = 0; i < count; i++)
		segment_write_entry(&bytes, &entries[i]);
	bool ok = write_open_segment(log, &bytes, error) &&
		  note_extent(log, log->next_index + count - 1, log->manifest.saved.snapshot_index,
			      error);
	log->used += ok ? bytes.len : 0;
	buf_free(&bytes);
	log->next_index += ok ? count : 0;
	return ok;
}

/* Writes the part of a segment that comes before index as a segment of its own. */
static bool copy_head(const char *dir, struct segment_file *segment, uint64_t index,
		      struct error *error)
{
	char name[SEGMENT_NAME_SIZE], path[PATH_MAX];
	struct log_entries entries = {0};
	struct buf bytes = {0};
	bool ok = segment_file_read(dir, segment, &entries, error);

	segment_write_start(&bytes);
	for (size_t i = 0; ok && i < index - segment->first; i++)
		segment_write_entry(&bytes, &entries.items[i]);
	file_path(path, dir, segment_closed_name(name, segment->first, index - 1));
	ok = ok && file_write(path, bytes.data, bytes.len, error);
	log_entries_cut(&entries, 0);
	buf_free(&bytes);
	return ok;
}

bool raft_log_truncate(struct raft_log_writer *log, uint64_t index, struct error *error)
{
	struct log_files files = {0};
	bool ok = note_extent(log, index - 1, log->manifest.saved.snapshot_index, error) &&
		  close_open_segment(log, error) && log_files_list(&files, log->dir, error);

	for (size_t i = files.count; ok && i-- > 0;) {
		struct segment_file *it = &files.segments[i];

		if (it->last >= index)
			ok = (it->first >= index || copy_head(log->dir, it, index, error)) &&
			     file_remove(log->dir, it->name, error) &&
			     file_sync_dir(log->dir, error);
	}
	log_files_free(&files);
	log->next_index = ok ? index : log->next_index;
	return ok;
}

/* While a file is open, removing it takes no time. */
static void hold_replaced(struct raft_log_writer *log, const struct log_files *files)
{
	char path[PATH_MAX];
	uint64_t index, term;

	for (struct reader in = reader_of_buf(&files->names);
	     log->replaced_fd < 0 && reader_more(&in);) {
		const char *name = reader_str(&in);

		if (snapshot_file_parse_name(name, &index, &term) && !is_kept(files, name))
			log->replaced_fd =
				open(file_path(path, log->dir, name), O_WRONLY | O_CLOEXEC);
	}
}

bool raft_log_compact(struct raft_log_writer *log, const struct stored_snapshot *snapshot,
		      uint64_t keep_from, struct error *error)
{
	const struct manifest *saved = &log->manifest.saved;
	uint64_t last = keep_from ? log->next_index - 1 : snapshot->index;
	struct log_files files = {0};
	bool ok = close_open_segment(log, error) &&
		  note_extent(log, MIN_OF(saved->last_index, last), saved->snapshot_index, error) &&
		  snapshot_file_publish(log->dir, snapshot, error) &&
		  log_files_list(&files, log->dir, error);

	for (size_t i = 0; i < files.count; i++)
		files.segments[i].kept = keep_from && files.segments[i].last >= keep_from;
	if (ok)
		hold_replaced(log, &files);
	ok = ok && remove_the_rest(log->dir, &files, error) &&
	     note_extent(log, last, snapshot->index, error);
	log_files_free(&files);
	log->next_index = ok ? last + 1 : log->next_index;
	return ok;
}
