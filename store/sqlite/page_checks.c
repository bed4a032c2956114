#include "store/sqlite/page_checks.h"

#include <pthread.h>
#include <xxhash.h>

#include "common/fiber.h"

/* From SQLite's description of its file formats. */
#define WAL_HEADER_SIZE 32
#define WAL_AT_SALT 16
#define FRAME_HEADER_SIZE 24

struct frame {
	uint32_t page, sum;
};

/* Follows the file of the real VFS, so that most of that VFS's methods can be used as they are. */
struct overlay {
	sqlite3_io_methods methods;
	const sqlite3_io_methods *real;
	struct page_checks *checks;
	bool wal;
};

static sqlite3_vfs checked_vfs, *real_vfs;

static struct overlay *overlay_of(sqlite3_file *file)
{
	return (struct overlay *)((char *)file + real_vfs->szOsFile);
}

static uint32_t checksum(const struct page_checks *checks, const void *page)
{
	uint32_t sum = (uint32_t)XXH3_64bits(page, checks->page_size);

	return sum ? sum : 1;
}

static void *slot(struct buf *array, size_t place, size_t size)
{
	if (array->len < (place + 1) * size)
		buf_extend(array, (place + 1) * size - array->len);
	return array->data + place * size;
}

static uint32_t *page_sum(struct page_checks *checks, size_t number)
{
	return slot(&checks->pages, number, sizeof(uint32_t));
}

static struct frame *frame_at(struct page_checks *checks, size_t place)
{
	return slot(&checks->frames, place, sizeof(struct frame));
}

static size_t frame_place(const struct page_checks *checks, sqlite3_int64 offset)
{
	return (size_t)(offset - WAL_HEADER_SIZE) / (FRAME_HEADER_SIZE + checks->page_size);
}

static uint32_t expected_sum(const struct overlay *overlay, sqlite3_int64 offset)
{
	struct page_checks *checks = overlay->checks;

	if (!overlay->wal)
		return *page_sum(checks, (size_t)offset / checks->page_size + 1);
	size_t place = frame_place(checks, offset);
	struct frame frame = *frame_at(checks, place);
	return place < checks->committed_frames ? *page_sum(checks, frame.page) : frame.sum;
}

static bool holds(const struct overlay *overlay, const void *page, sqlite3_int64 offset)
{
	uint32_t expected = expected_sum(overlay, offset);
	bool good = !expected || expected == checksum(overlay->checks, page);

	overlay->checks->failed |= !good;
	return good;
}

static int checked_read(sqlite3_file *file, void *out, int len, sqlite3_int64 offset)
{
	const struct overlay *overlay = overlay_of(file);
	int status = overlay->real->xRead(file, out, len, offset);

	if (!overlay->checks || (size_t)len != overlay->checks->page_size)
		return status;
	overlay->checks->failed |= status != SQLITE_OK && status != SQLITE_IOERR_SHORT_READ;
	return holds(overlay, out, offset) ? status : SQLITE_IOERR_DATA;
}

static void note_wal_write(struct page_checks *checks, const uint8_t *bytes, size_t len,
			   sqlite3_int64 offset)
{
	if (offset == 0) {
		checks->committed_frames = checks->written_frames = checks->copied_frames = 0;
		memcpy(&checks->salt, bytes + WAL_AT_SALT, sizeof(checks->salt));
	} else if (len == FRAME_HEADER_SIZE) {
		frame_at(checks, frame_place(checks, offset))->page =
			(uint32_t)bytes[0] << 24 | bytes[1] << 16 | bytes[2] << 8 | bytes[3];
	} else if (len == checks->page_size) {
		frame_at(checks, frame_place(checks, offset))->sum = checksum(checks, bytes);
		checks->written_frames =
			MAX_OF(checks->written_frames, frame_place(checks, offset) + 1);
	}
}

static int checked_write(sqlite3_file *file, const void *bytes, int len, sqlite3_int64 offset)
{
	const struct overlay *overlay = overlay_of(file);
	struct page_checks *checks = overlay->checks;

	if (checks && checks->yields)
		fiber_yield();
	if (checks && overlay->wal)
		note_wal_write(checks, bytes, (size_t)len, offset);
	else if (checks && (size_t)len == checks->page_size && !holds(overlay, bytes, offset))
		return SQLITE_IOERR_DATA; /* a checkpoint has taken the wrong frame */
	return overlay->real->xWrite(file, bytes, len, offset);
}

static int checked_open(sqlite3_vfs *vfs, const char *name, sqlite3_file *file, int flags,
			int *flags_out)
{
	struct overlay *overlay = overlay_of(file);
	int status = real_vfs->xOpen(real_vfs, name, file, flags, flags_out);

	if (status != SQLITE_OK || !(flags & (SQLITE_OPEN_MAIN_DB | SQLITE_OPEN_WAL)))
		return status;
	*overlay = (struct overlay){*file->pMethods, file->pMethods, NULL, flags & SQLITE_OPEN_WAL};
	if (overlay->wal)
		overlay->checks = overlay_of(sqlite3_database_file_object(name))->checks;
	/* Version 3 could map the file, and so read past this layer. */
	overlay->methods.iVersion = 2;
	overlay->methods.xRead = checked_read;
	overlay->methods.xWrite = checked_write;
	file->pMethods = &overlay->methods;
	return SQLITE_OK;
}

static void register_vfs(void)
{
	real_vfs = mem_check(sqlite3_vfs_find("unix"));
	checked_vfs = *real_vfs;
	checked_vfs.zName = "checked";
	checked_vfs.szOsFile += (int)sizeof(struct overlay);
	checked_vfs.xOpen = checked_open;
	sqlite3_vfs_register(&checked_vfs, false);
}

const char *page_checks_vfs(void)
{
	static pthread_once_t once = PTHREAD_ONCE_INIT;

	pthread_once(&once, register_vfs);
	return checked_vfs.zName;
}

static sqlite3_file *file_of(sqlite3 *handle, int which)
{
	sqlite3_file *file = NULL;

	sqlite3_file_control(handle, "main", which, &file);
	return mem_check(file);
}

void page_checks_attach(sqlite3 *handle, struct page_checks *checks)
{
	overlay_of(file_of(handle, SQLITE_FCNTL_FILE_POINTER))->checks = checks;
}

/*
 * The log can start over under a reader only if the file had all of it when that began. A new salt
 * is written before any frame is, so it is read after.
 */
static bool read_frame(sqlite3_file *wal, size_t place, uint8_t *page)
{
	const struct overlay *overlay = overlay_of(wal);
	size_t size = overlay->checks->page_size;
	size_t end = WAL_HEADER_SIZE + (place + 1) * (FRAME_HEADER_SIZE + size);
	uint64_t salt;

	return overlay->real->xRead(wal, page, (int)size, (sqlite3_int64)(end - size)) ==
		       SQLITE_OK &&
	       overlay->real->xRead(wal, &salt, sizeof(salt), WAL_AT_SALT) == SQLITE_OK &&
	       salt == overlay->checks->salt;
}

void page_checks_read_all(sqlite3 *handle, size_t count,
			  void (*take)(void *context, uint8_t *page, size_t size), void *context)
{
	sqlite3_file *file = file_of(handle, SQLITE_FCNTL_FILE_POINTER),
		     *wal = file_of(handle, SQLITE_FCNTL_JOURNAL_POINTER);
	const struct overlay *overlay = overlay_of(file);
	struct page_checks *checks = overlay->checks;
	uint32_t *frames_up_to = mem_alloc((count + 1) * sizeof(*frames_up_to));
	uint8_t *page = mem_alloc(checks->page_size);

	for (size_t i = 0; i < checks->committed_frames; i++)
		if (frame_at(checks, i)->page <= count)
			frames_up_to[frame_at(checks, i)->page] = (uint32_t)i + 1;
	for (size_t number = 1; number <= count && !checks->failed; number++) {
		sqlite3_int64 offset =
			(sqlite3_int64)(number - 1) * (sqlite3_int64)checks->page_size;

		if (frames_up_to[number] && read_frame(wal, frames_up_to[number] - 1, page))
			holds(overlay, page, offset);
		else
			checked_read(file, page, (int)checks->page_size, offset);
		take(context, page, checks->page_size);
	}
	free(page);
	free(frames_up_to);
}

void page_checks_add(struct page_checks *checks, const void *page)
{
	*page_sum(checks, MAX_OF(checks->pages.len / sizeof(uint32_t), 1)) = checksum(checks, page);
}

void page_checks_commit(struct page_checks *checks, size_t frames)
{
	checks->written_frames = frames;
	for (; checks->committed_frames < frames; checks->committed_frames++) {
		struct frame frame = *frame_at(checks, checks->committed_frames);

		*page_sum(checks, frame.page) = frame.sum;
	}
}

struct page_checks *page_checks_copy(const struct page_checks *checks)
{
	struct page_checks *copy = mem_alloc(sizeof(*copy));

	copy->page_size = checks->page_size;
	copy->committed_frames = checks->committed_frames;
	copy->salt = checks->salt;
	buf_append(&copy->pages, checks->pages.data, checks->pages.len);
	buf_append(&copy->frames, checks->frames.data, checks->frames.len);
	return copy;
}

void page_checks_free(struct page_checks *checks)
{
	if (!checks)
		return;
	buf_free(&checks->pages);
	buf_free(&checks->frames);
	free(checks);
}
