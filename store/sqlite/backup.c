#include "store/sqlite/backup.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

#include "common/file.h"
#include "store/sqlite/schema.h"
#include "store/sqlite/snapshot.h"

#define CHECKSUM_ROOM (64 * KIB)

struct draft {
	int fd;
	size_t len;
	bool failed;
};

static void append_pages(void *context, struct reader pages)
{
	struct draft *draft = context;

	draft->failed =
		draft->failed || !file_write_at(draft->fd, pages.at, pages.left, draft->len);
	draft->len += pages.left;
}

/* Through a mapping, since SQLite cannot open a file without a name. It touches only a few pages.
 */
static bool add_checksum(struct draft *draft, const char *digest)
{
	size_t room = draft->len + CHECKSUM_ROOM;
	sqlite3_int64 size = 0;
	struct db copy;

	/* Under a mapping, a full disk would be a signal. */
	if (posix_fallocate(draft->fd, (off_t)draft->len, CHECKSUM_ROOM) != 0)
		return false;
	void *pages = mmap(NULL, room, PROT_READ | PROT_WRITE, MAP_SHARED, draft->fd, 0);
	if (pages == MAP_FAILED)
		return false;
	snapshot_open(&copy, pages, draft->len, room, 0);
	db_script(&copy, "CREATE TABLE backup (sha256 TEXT)");
	DB_RUN(&copy, "INSERT INTO backup VALUES (?)", DB_TEXT(digest));
	sqlite3_serialize(copy.handle, "main", &size, SQLITE_SERIALIZE_NOCOPY);
	db_close(&copy);
	munmap(pages, room);
	draft->len = (size_t)size;
	return ftruncate(draft->fd, size) == 0;
}

/* Takes fd, which may be -1, and returns it or -1. */
static int write_backup(int fd, struct db *view, const char *digest, size_t *len)
{
	struct draft draft = {fd};

	if (fd < 0)
		return -1;
	snapshot_stream(view, append_pages, &draft);
	if (draft.failed || !add_checksum(&draft, digest)) {
		close(fd);
		return -1;
	}
	*len = draft.len;
	return fd;
}

int backup_make(struct db *view, const char *dir, size_t *len)
{
	char digest[DIGEST_TEXT_SIZE];

	snapshot_digest(view, digest);
	int fd = dir ? open(dir, O_TMPFILE | O_RDWR | O_CLOEXEC, 0600) : -1;
	fd = write_backup(fd, view, digest, len);
	return fd >= 0 ? fd : write_backup(memfd_create("backup", MFD_CLOEXEC), view, digest, len);
}

static bool verify_backup(struct db *backup, struct error *error)
{
	char text[DIGEST_TEXT_SIZE], digest[DIGEST_TEXT_SIZE];

	if (!db_try(backup, "PRAGMA integrity_check", text, sizeof(text)) ||
	    strcmp(text, "ok") != 0)
		return FAIL(error, "it is damaged, or not an SQLite file");
	if (!schema_check(schema_version(backup), error))
		return false;
	if (!db_try(backup, "SELECT sha256 FROM backup", text, sizeof(text)))
		return FAIL(error, "it has no checksum, so it is not a cdcd backup");
	snapshot_digest(backup, digest);
	return strcmp(text, digest) == 0 || FAIL(error, "its content does not match its checksum");
}

bool backup_to_seed(const char *path, const char *seed, struct error *error)
{
	struct db backup, copy;
	size_t len;

	if (access(path, R_OK) != 0)
		return FAIL(
			error,
			"cannot read %s: %s. As a service, cdcd sees neither the temporary nor the "
			"home folders; put the file in the data directory, and give it to cdcd's "
			"user",
			path, strerror(errno));
	if (!db_open(&backup, path, SQLITE_OPEN_READONLY, error))
		return false;
	if (!verify_backup(&backup, error)) {
		db_close(&backup);
		return FAIL_IN(error, "cannot restore %s: ", path);
	}
	void *image = snapshot_pages(&backup, &len);
	db_close(&backup);
	snapshot_open(&copy, image, len, len,
		      SQLITE_DESERIALIZE_FREEONCLOSE | SQLITE_DESERIALIZE_RESIZEABLE);
	db_script(&copy, "DROP TABLE backup; DELETE FROM sessions; DELETE FROM parts;"
			 "DELETE FROM counters WHERE name = 'applied_index'");
	struct buf sealed = snapshot_take(&copy), plain = {0};
	db_close(&copy);
	image_unpack(reader_of_buf(&sealed), &plain);
	bool ok = file_write(seed, plain.data, plain.len, error);
	buf_free(&sealed);
	buf_free(&plain);
	return ok;
}
