#include "store/sqlite/state_file.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include "common/file.h"
#include "common/text.h"
#include "store/sqlite/page_checks.h"
#include "store/sqlite/schema.h"
#include "store/sqlite/snapshot.h"

#define CHECKPOINT_PAGES 1000
#define WAL_BYTES (8 * MIB)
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
	size_t size = checks->page_size, len = image.left / size * size;
	int fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
	struct buf first = {0};

	if (len) {
		buf_append(&first, image.at, size);
		memset(first.data + SNAPSHOT_AT_JOURNAL_MODE, 2, 2);
	}
	for (size_t at = 0; at < len; at += size)
		page_checks_add(checks, at ? image.at + at : first.data);
	bool ok = fd >= 0 && (!len || (file_write_at(fd, first.data, size, 0) &&
				       file_write_at(fd, image.at + size, len - size, size)));
	if (!ok) {
		error_from_errno(error, "cannot write %s", path);
		unlink(path);
	}
	if (fd >= 0)
		close(fd);
	buf_free(&first);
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
	if (fstatvfs(fd, &usage) == 0 && (uint64_t)usage.f_bavail * usage.f_frsize > 2 * WAL_BYTES)
		fallocate(fd, FALLOC_FL_KEEP_SIZE, 0, WAL_BYTES);
	close(fd);
}

bool state_file_create(struct db *db, const char *path, struct reader image, struct error *error)
{
	struct page_checks *checks = mem_alloc(sizeof(*checks));

	checks->page_size = image.left ? snapshot_page_size(image) : DEFAULT_PAGE_SIZE;
	if (!remove_files(path, error) || !write_pages(path, image, checks, error)) {
		page_checks_free(checks);
		return false;
	}
	if (!open_checked(db, path, SQLITE_OPEN_READWRITE, checks, error))
		return false;
	sqlite3_wal_hook(db->handle, committed, checks);
	if (!image.left)
		db_script(db, "PRAGMA page_size = 4096");
	db_script(db, "PRAGMA synchronous = OFF; PRAGMA journal_mode = WAL;"
		      "PRAGMA journal_size_limit = 8388608; PRAGMA temp_store = MEMORY;");
	reserve_wal(path);
	return true;
}

size_t state_file_size(const struct db *db)
{
	return db->checks->pages.len / sizeof(uint32_t) * db->checks->page_size;
}

bool state_file_wants_checkpoint(const struct db *db)
{
	return db->checks && db->checks->committed_frames >= CHECKPOINT_PAGES;
}

/* A reader can hold it up, and a full disk; then the next commit tries again. */
void state_file_checkpoint(struct db *db)
{
	int status = sqlite3_wal_checkpoint(db->handle, NULL);

	if (db->checks->failed)
		db_check(db, status);
}

bool state_file_pin(struct db *view, const struct db *db, struct error *error)
{
	if (!open_checked(view, sqlite3_db_filename(db->handle, "main"), SQLITE_OPEN_READONLY,
			  page_checks_copy(db->checks), error))
		return false;
	db_script(view, "BEGIN; SELECT count(*) FROM counters");
	return true;
}

/* The file has no checksums once its process has gone, and one bad bit must not stop a node. */
static bool is_near_a_known_version(uint64_t version)
{
	for (uint64_t known = 1; known <= SCHEMA_VERSION; known++)
		if (__builtin_popcountll(version ^ known) <= 1)
			return true;
	return false;
}

static uint64_t try_number(struct db *db, const char *sql)
{
	uint64_t number = 0;
	char text[32];

	return db_try(db, sql, text, sizeof(text)) && text_to_u64(text, INT64_MAX, &number) ? number
											    : 0;
}

bool state_file_inspect(const char *path, struct state_summary *summary, struct error *error)
{
	struct db db;

	*summary = (struct state_summary){0};
	if (!db_open(&db, path, SQLITE_OPEN_READONLY, error))
		return true;
	uint64_t version = schema_version(&db);
	summary->applied_index =
		try_number(&db, "SELECT value FROM counters WHERE name = 'applied_index'");
	summary->node_count = try_number(&db, "SELECT count(*) FROM nodes");
	db_close(&db);
	return is_near_a_known_version(version) || schema_check(version, error);
}
