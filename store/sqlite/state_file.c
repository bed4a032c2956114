#include "store/sqlite/state_file.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include "common/file.h"
#include "common/text.h"
#include "store/sqlite/image.h"
#include "store/sqlite/page_checks.h"

#define DEFAULT_PAGE_SIZE 4096

static bool remove_files(const char *path, struct error *error)
{
	static const char *const suffixes[] = {"-wal", "-shm", "-journal", ""};
	char name[PATH_MAX + 16];

	for (size_t i = 0; i < ARRAY_LEN(suffixes); i++) {
		snprintf(name, sizeof(name), "%s%s", path, suffixes[i]);
		if (unlink(name) != 0 && errno != ENOENT)
			return FAIL_ERRNO(error, "cannot remove %s", name);
	}
	return true;
}

/* The first page is marked as having a write-ahead log, so that SQLite writes nothing elsewhere. */
static bool write_pages(const char *path, struct reader image, struct page_checks *checks,
			struct error *error)
{
	int fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
	struct reader pieces = image_pieces(image);
	struct buf piece = {0};
	bool ok = fd >= 0;

	for (size_t start = 0; ok && image_next_piece(&pieces, &piece); start += IMAGE_PIECE_SIZE) {
		size_t len = piece.len / checks->page_size * checks->page_size;

		if (start == 0)
			memset(piece.data + IMAGE_AT_JOURNAL_MODE, 2, 2);
		for (size_t at = 0; at < len; at += checks->page_size)
			page_checks_add(checks, piece.data + at);
		ok = file_write_at(fd, piece.data, len, start);
		piece.len = 0;
	}
	if (!ok) {
		error_from_errno(error, "cannot write %s", path);
		unlink(path);
	}
	if (fd >= 0)
		close(fd);
	buf_free(&piece);
	return ok;
}

/* Takes checks. */
static bool open_checked(struct db *db, const char *path, int flags, struct page_checks *checks,
			 struct error *error)
{
	if (!db_open_with(db, path, flags, page_checks_vfs(), error)) {
		page_checks_free(checks);
		return false;
	}
	db->checks = checks;
	page_checks_attach(db->handle, checks);
	return true;
}

/* Also replaces SQLite's own checkpoints, which would be one stall with the commit. */
static int committed(void *checks, sqlite3 *handle, const char *name, int frames)
{
	page_checks_commit(checks, (size_t)frames);
	return SQLITE_OK;
}

/*
 * A disk can fill in an instant. With room set aside here, it is Raft's log that fails first, which
 * only stalls the node: it goes on giving pages.
 */
static void reserve_wal(const char *path)
{
	char name[PATH_MAX + 8];
	struct statvfs usage;

	snprintf(name, sizeof(name), "%s-wal", path);
	int fd = open(name, O_WRONLY | O_CREAT | O_CLOEXEC, 0600);
	if (fd < 0)
		return;
	if (fstatvfs(fd, &usage) == 0 &&
	    (uint64_t)usage.f_bavail * usage.f_frsize > 2 * STATE_WAL_BYTES)
		fallocate(fd, FALLOC_FL_KEEP_SIZE, 0, STATE_WAL_BYTES);
	close(fd);
}

bool state_file_create(struct db *db, const char *path, struct reader image, struct error *error)
{
	struct page_checks *checks = mem_alloc(sizeof(*checks));

	checks->page_size = image.left ? image_page_size(image) : DEFAULT_PAGE_SIZE;
	if (!remove_files(path, error) || !write_pages(path, image, checks, error)) {
		page_checks_free(checks);
		return false;
	}
	if (!open_checked(db, path, SQLITE_OPEN_READWRITE, checks, error))
		return false;
	sqlite3_wal_hook(db->handle, committed, checks);
	if (!image.left)
		db_script(db, "PRAGMA page_size = 4096");
	/* The limit is more than a large plan needs, since cutting the file waits for the disk. */
	db_script(db, "PRAGMA synchronous = OFF; PRAGMA journal_mode = WAL;"
		      "PRAGMA journal_size_limit = 67108864; PRAGMA temp_store = MEMORY;"
		      "PRAGMA cache_size = -4096;");
	reserve_wal(path);
	return true;
}

size_t state_file_size(const struct db *db)
{
	return db->checks->pages.len / sizeof(uint32_t) * db->checks->page_size;
}

size_t state_file_log_pages(const struct db *db)
{
	return db->checks->committed_frames;
}

size_t state_file_backlog(const struct db *db)
{
	return db->checks->committed_frames - db->checks->copied_frames;
}

/* A reader can hold it up, and a full disk. */
void state_file_checkpoint(struct db *db)
{
	int copied = 0;
	int status = sqlite3_wal_checkpoint_v2(db->handle, "main", SQLITE_CHECKPOINT_PASSIVE, NULL,
					       &copied);

	if (db->checks->failed)
		db_check(db, status);
	if (status == SQLITE_OK)
		db->checks->copied_frames = (size_t)copied;
}

/* Both are opened now: by the time that the work begins, the path may be another database's. */
bool state_file_prepare_checkpoint(struct checkpoint *it, const struct db *db, struct error *error)
{
	if (!state_file_pin(&it->limit, db, error))
		return false;
	if (!open_checked(&it->copier, sqlite3_db_filename(db->handle, "main"),
			  SQLITE_OPEN_READWRITE, page_checks_copy(db->checks), error)) {
		db_close(&it->limit);
		return false;
	}
	sqlite3_db_config(it->copier.handle, SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, 1, NULL);
	db_script(&it->copier, "PRAGMA synchronous = OFF; SELECT count(*) FROM counters");
	it->salt = db->checks->salt;
	return true;
}

void state_file_run_checkpoint(struct checkpoint *it)
{
	state_file_checkpoint(&it->copier);
	it->copied_frames = it->copier.checks->copied_frames;
	db_close(&it->copier);
	db_close(&it->limit);
}

void state_file_note_checkpoint(struct db *db, const struct checkpoint *it)
{
	if (db->checks->salt == it->salt)
		db->checks->copied_frames = MIN_OF(it->copied_frames, db->checks->committed_frames);
}

bool state_file_pin(struct db *view, const struct db *db, struct error *error)
{
	if (!open_checked(view, sqlite3_db_filename(db->handle, "main"), SQLITE_OPEN_READONLY,
			  page_checks_copy(db->checks), error))
		return false;
	db_script(view, "BEGIN; SELECT count(*) FROM counters");
	return true;
}

bool state_file_is_in_place(const struct db *db)
{
	int moved = 0;

	sqlite3_file_control(db->handle, "main", SQLITE_FCNTL_HAS_MOVED, &moved);
	return !moved;
}

static uint64_t try_number(struct db *db, const char *sql)
{
	uint64_t number = 0;
	char text[32];

	return db_try(db, sql, text, sizeof(text)) && text_to_u64(text, INT64_MAX, &number) ? number
											    : 0;
}

struct state_summary state_file_inspect(const char *path)
{
	struct error unused;
	struct db db;

	if (!db_open(&db, path, SQLITE_OPEN_READONLY, &unused))
		return (struct state_summary){0};

	struct state_summary summary = {
		try_number(&db, "SELECT value FROM counters WHERE name = 'applied_index'"),
		try_number(&db, "SELECT count(*) FROM nodes")};
	db_close(&db);
	return summary;
}
