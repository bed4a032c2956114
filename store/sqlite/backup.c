#include "store/sqlite/backup.h"

#include <errno.h>
#include <unistd.h>

#include "common/file.h"
#include "store/sqlite/schema.h"
#include "store/sqlite/snapshot.h"

#define CHECKSUM_ROOM (64 * KIB)

void *backup_make(struct db *view, size_t *len)
{
	void *image = snapshot_pages(view, len);
	char digest[DIGEST_TEXT_SIZE];
	struct db copy;

	/* The checksum goes into the image itself, so that there is never a second copy. */
	size_t room = *len + CHECKSUM_ROOM;
	image = mem_check(sqlite3_realloc64(image, room));
	snapshot_open(&copy, image, *len, room, 0);
	snapshot_digest(&copy, digest);
	db_script(&copy, "CREATE TABLE backup (sha256 TEXT)");
	DB_RUN(&copy, "INSERT INTO backup VALUES (?)", DB_TEXT(digest));
	sqlite3_int64 size = 0;
	sqlite3_serialize(copy.handle, "main", &size, SQLITE_SERIALIZE_NOCOPY);
	*len = (size_t)size;
	db_close(&copy);
	return image;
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
