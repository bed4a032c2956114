#include "cluster/disk/log_files.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <unistd.h>

#include "common/text.h"

#define OPEN_PREFIX "open-"

const char *segment_closed_name(char out[SEGMENT_NAME_SIZE], uint64_t first, uint64_t last)
{
	snprintf(out, SEGMENT_NAME_SIZE, "%016" PRIu64 "-%016" PRIu64, first, last);
	return out;
}

const char *segment_open_name(char out[SEGMENT_NAME_SIZE], uint64_t number)
{
	snprintf(out, SEGMENT_NAME_SIZE, OPEN_PREFIX "%" PRIu64, number);
	return out;
}

static bool parse_segment(struct segment_file *it, const char *name)
{
	char *rest;

	*it = (struct segment_file){.open = strncmp(name, OPEN_PREFIX, strlen(OPEN_PREFIX)) == 0};
	if (it->open) {
		it->number = strtoull(name + strlen(OPEN_PREFIX), NULL, 10);
		return strcmp(segment_open_name(it->name, it->number), name) == 0;
	}
	it->number = it->first = strtoull(name, &rest, 10);
	it->last = *rest ? strtoull(rest + 1, NULL, 10) : 0;
	return it->first && it->last >= it->first &&
	       strcmp(segment_closed_name(it->name, it->first, it->last), name) == 0;
}

static int order_segments(const void *left, const void *right)
{
	const struct segment_file *a = left, *b = right;

	return a->open != b->open	? a->open - b->open
	       : a->number != b->number ? ORDER_OF(a->number, b->number)
					: ORDER_OF(b->last, a->last);
}

static bool has_meta(const char *dir, const char *name)
{
	char path[PATH_MAX];

	snprintf(path, sizeof(path), "%s/%s" SNAPSHOT_META_SUFFIX, dir, name);
	return file_exists(path);
}

bool log_files_list(struct log_files *files, const char *dir, struct error *error)
{
	uint64_t newest = 0, index, term;
	struct segment_file segment;
	struct buf segments = {0};

	*files = (struct log_files){0};
	bool ok = file_list(dir, &files->names, error);
	for (struct reader in = reader_of_buf(&files->names); reader_more(&in);) {
		const char *name = reader_str(&in);

		if (parse_segment(&segment, name)) {
			buf_append(&segments, &segment, sizeof(segment));
		} else if (snapshot_file_parse_name(name, &index, &term) && index > newest &&
			   has_meta(dir, name)) {
			newest = index;
			text_copy(files->snapshot, sizeof(files->snapshot), name);
		}
	}
	files->segments = (struct segment_file *)segments.data;
	files->count = segments.len / sizeof(segment);
	if (files->count)
		qsort(files->segments, files->count, sizeof(segment), order_segments);
	return ok;
}

void log_files_free(struct log_files *files)
{
	buf_free(&files->names);
	free(files->segments);
	*files = (struct log_files){0};
}

bool segment_file_read(const char *dir, struct segment_file *segment, struct log_entries *entries,
		       struct error *error)
{
	size_t before = entries->count;
	struct buf bytes = {0};
	char path[PATH_MAX];
	bool ok = file_read(file_path(path, dir, segment->name), SIZE_MAX, &bytes, error);

	segment->used = segment_read(reader_of_buf(&bytes), entries);
	segment->torn =
		mem_trim_zeros(bytes.data, bytes.len) > MAX_OF(segment->used, sizeof(uint64_t));
	segment->flipped =
		segment->torn && segment_has_flipped_bit(reader_of_buf(&bytes), segment->used);
	bool whole = segment->used == bytes.len &&
		     entries->count - before == segment->last - segment->first + 1;
	buf_free(&bytes);
	return ok &&
	       (segment->open || whole || FAIL(error, "%s does not match its checksums", path));
}

/* Forgets the entries that were read so far, which the snapshot makes needless. */
static void begin_at(struct log_files *files, struct log_contents *contents, uint64_t index)
{
	for (size_t i = 0; i < files->count; i++)
		files->segments[i].kept = false;
	log_entries_cut(&contents->entries, 0);
	contents->first_index = index;
}

static bool read_closed(struct log_files *files, struct segment_file *segment, const char *dir,
			struct log_contents *contents, struct error *error)
{
	uint64_t covered = contents->snapshot.index, next = log_contents_last(contents) + 1;

	/* A crash has left the first half of a truncation. */
	if (segment > files->segments && segment[-1].first == segment->first)
		return true;
	if (segment->first != next && segment->first > covered + 1)
		return FAIL(error, "%s lacks the entries before %" PRIu64, dir, segment->first);
	if (segment->first != next)
		begin_at(files, contents, segment->first);
	segment->kept = segment_file_read(dir, segment, &contents->entries, error);
	if (!segment->kept && segment->last <= covered)
		begin_at(files, contents, segment->last + 1);
	return segment->kept || segment->last <= covered;
}

/*
 * Its number is its first index; in a log of 0.1.0 it is a counter, which is lower. The end of the
 * last one may never have reached the disk. The manifest knows whether it had.
 */
static bool read_open(struct log_files *files, struct segment_file *segment, const char *dir,
		      struct log_contents *contents, bool *torn, struct error *error)
{
	if (segment->number > log_contents_last(contents) + 1 &&
	    segment->number <= contents->snapshot.index + 1)
		begin_at(files, contents, segment->number);

	size_t before = contents->entries.count;
	bool after_gap = *torn || segment->number > log_contents_last(contents) + 1;
	bool ok = segment_file_read(dir, segment, &contents->entries, error);

	*torn |= segment->torn;
	if (after_gap && contents->entries.count > before) {
		log_entries_cut(&contents->entries, before);
		return FAIL(error, "%s has bad or missing entries before %s", dir, segment->name);
	}
	segment->first = contents->first_index + before;
	segment->last = log_contents_last(contents);
	segment->kept = contents->entries.count > before;
	return ok;
}

static bool leads_to_snapshot(const struct log_contents *contents)
{
	uint64_t index = contents->snapshot.index;

	return index < contents->first_index ||
	       (index <= log_contents_last(contents) &&
		contents->entries.items[index - contents->first_index].term ==
			contents->snapshot.term);
}

bool log_read(struct log_files *files, const char *dir, struct log_contents *contents,
	      struct error *error)
{
	bool ok = true, torn = false;

	*contents = (struct log_contents){.first_index = 1};
	if (files->snapshot[0] &&
	    !snapshot_file_read(dir, files->snapshot, &contents->snapshot, error))
		return false;
	contents->first_index = contents->snapshot.index + 1;
	for (size_t i = 0; ok && i < files->count; i++)
		ok = files->segments[i].open
			     ? read_open(files, &files->segments[i], dir, contents, &torn, error)
			     : read_closed(files, &files->segments[i], dir, contents, error);
	/* A crash came between storing a leader's snapshot and removing the log that it replaces.
	 */
	if (!leads_to_snapshot(contents))
		begin_at(files, contents, contents->snapshot.index + 1);
	return ok;
}

void log_contents_free(struct log_contents *contents)
{
	stored_snapshot_free(&contents->snapshot);
	log_entries_cut(&contents->entries, 0);
}

/* Returns the size of the file. */
static size_t uncache(const char *dir, const char *name)
{
	char path[PATH_MAX];
	int fd = open(file_path(path, dir, name), O_RDONLY | O_CLOEXEC);

	if (fd < 0)
		return 0;
	off_t size = lseek(fd, 0, SEEK_END);
	posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED);
	close(fd);
	return (size_t)MAX_OF(size, 0);
}

bool log_scrub(const char *dir, uint64_t snapshot_index, uint64_t last_index, size_t *bytes,
	       struct error *error)
{
	uint64_t reached = 0, term;
	struct log_files files;
	bool ok = log_files_list(&files, dir, error);

	*bytes = 0;
	if (ok && snapshot_file_parse_name(files.snapshot, &reached, &term)) {
		*bytes += uncache(dir, files.snapshot);
		ok = snapshot_file_check(dir, files.snapshot, error);
	}
	if (ok && reached < snapshot_index)
		ok = FAIL(error, "%s lacks its snapshot of entry %" PRIu64, dir, snapshot_index);
	for (size_t i = 0; ok && i < files.count; i++) {
		struct segment_file *segment = &files.segments[i];
		struct log_entries entries = {0};

		*bytes += uncache(dir, segment->name);
		ok = segment_file_read(dir, segment, &entries, error);
		if (segment->first <= reached + 1)
			reached = MAX_OF(reached,
					 segment->open ? reached + entries.count : segment->last);
		log_entries_cut(&entries, 0);
	}
	log_files_free(&files);
	return ok && (reached >= last_index ||
		      FAIL(error, "%s can be read only up to entry %" PRIu64 " of %" PRIu64, dir,
			   reached, last_index));
}
