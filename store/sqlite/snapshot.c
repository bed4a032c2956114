#include "store/sqlite/snapshot.h"

#include <errno.h>
#include <nettle/sha2.h>
#include <stdio.h>
#include <unistd.h>

#include "common/bytes.h"
#include "common/file.h"
#include "common/text.h"
#include "store/sqlite/schema.h"

/* Bytes 18 and 19 of an SQLite file: 2 if it uses a write-ahead log, which an image has not. */
#define AT_JOURNAL_MODE 18
#define CHECKSUM_ROOM (64 * KIB)

bool snapshot_pin(struct db *view, const char *path, struct error *error)
{
	if (!db_open(view, path, SQLITE_OPEN_READONLY, error))
		return false;
	db_script(view, "BEGIN; SELECT count(*) FROM counters");
	return true;
}

void *snapshot_image(struct db *view, size_t *len)
{
	sqlite3_int64 size = 0;
	uint8_t *image = mem_check(sqlite3_serialize(view->handle, "main", &size, 0));

	memset(image + AT_JOURNAL_MODE, 1, 2);
	*len = (size_t)size;
	return image;
}

static void hash_rows(struct sha256_ctx *hash, struct db *db, const char *table)
{
	/* Read barriers move the log position and the clock, and are no change of state. */
	bool counters = strcmp(table, "counters") == 0;
	char *sql = sqlite3_mprintf("SELECT * FROM \"%w\" NOT INDEXED %s", table,
				    counters ? "WHERE name NOT IN ('applied_index', 'clock')" : "");
	sqlite3_stmt *rows = NULL;

	sqlite3_prepare_v2(db->handle, mem_check(sql), -1, &rows, NULL);
	sha256_update(hash, strlen(table) + 1, (const uint8_t *)table);
	while (db_next(mem_check(rows))) {
		for (int i = 0; i < sqlite3_column_count(rows); i++) {
			struct reader value = db_blob(rows, i);
			uint8_t len[4];

			put32(len, (uint32_t)value.left);
			sha256_update(hash, sizeof(len), len);
			sha256_update(hash, value.left, value.at);
		}
	}
	sqlite3_finalize(rows);
	sqlite3_free(sql);
}

void snapshot_digest(struct db *view, char digest[DIGEST_TEXT_SIZE])
{
	sqlite3_stmt *tables = db_query(view,
					"SELECT name FROM sqlite_schema WHERE type = 'table'"
					" AND name NOT IN ('sessions', 'parts', 'backup')"
					" ORDER BY name",
					NULL);
	uint8_t sum[SHA256_DIGEST_SIZE];
	struct sha256_ctx hash;
	struct buf hex = {0};

	sha256_init(&hash);
	while (db_next(tables))
		hash_rows(&hash, view, db_text(tables, 0));
	sha256_digest(&hash, sizeof(sum), sum);
	text_append_hex(&hex, sum, sizeof(sum));
	text_copy(digest, DIGEST_TEXT_SIZE, buf_text(&hex));
	buf_free(&hex);
}

static bool remove_part(const char *path, const char *suffix, struct error *error)
{
	char name[PATH_MAX + 8];

	snprintf(name, sizeof(name), "%s%s", path, suffix);
	return unlink(name) == 0 || errno == ENOENT ||
	       FAIL(error, "cannot remove %s: %s", name, strerror(errno));
}

bool snapshot_install(const char *path, const void *image, size_t len, struct error *error)
{
	return remove_part(path, "-wal", error) && remove_part(path, "-shm", error) &&
	       remove_part(path, "", error) && file_write(path, image, len, error);
}

bool snapshot_inspect(const char *path, uint64_t *applied_index, struct error *error)
{
	char text[32];
	struct db db;

	*applied_index = 0;
	if (!db_open(&db, path, SQLITE_OPEN_READONLY, error))
		return true;
	uint64_t version = schema_version(&db);
	if (db_try(&db, "SELECT value FROM counters WHERE name = 'applied_index'", text,
		   sizeof(text)))
		text_to_u64(text, INT64_MAX, applied_index);
	db_close(&db);
	return schema_check(version, error);
}

/* Opens db on an image, in room bytes of memory. flags are those of sqlite3_deserialize. */
static void open_image(struct db *db, void *image, size_t len, size_t room, unsigned flags)
{
	struct error error;

	mem_check(db_open(db, ":memory:", SQLITE_OPEN_READWRITE, &error) ? db : NULL);
	sqlite3_deserialize(db->handle, "main", image, (sqlite3_int64)len, (sqlite3_int64)room,
			    flags);
}

void *snapshot_backup(struct db *view, size_t *len)
{
	void *image = snapshot_image(view, len);
	char digest[DIGEST_TEXT_SIZE];
	struct db copy;

	/* The checksum goes into the image itself, so that there is never a second copy. */
	size_t room = *len + CHECKSUM_ROOM;
	image = mem_check(sqlite3_realloc64(image, room));
	open_image(&copy, image, *len, room, 0);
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

bool snapshot_seed(const char *path, const char *seed, struct error *error)
{
	struct db backup, copy;
	size_t len;

	if (!db_open(&backup, path, SQLITE_OPEN_READONLY, error))
		return false;
	if (!verify_backup(&backup, error)) {
		db_close(&backup);
		return FAIL_IN(error, "cannot restore %s: ", path);
	}
	void *image = snapshot_image(&backup, &len);
	db_close(&backup);
	open_image(&copy, image, len, len,
		   SQLITE_DESERIALIZE_FREEONCLOSE | SQLITE_DESERIALIZE_RESIZEABLE);
	db_script(&copy, "DROP TABLE backup; DELETE FROM sessions; DELETE FROM parts;"
			 "DELETE FROM counters WHERE name = 'applied_index'");
	image = snapshot_image(&copy, &len);
	db_close(&copy);
	bool ok = file_write(seed, image, len, error);
	sqlite3_free(image);
	return ok;
}
