#include "store/sqlite/snapshot.h"

#include <isa-l/crc64.h>
#include <nettle/sha2.h>

#include "common/bytes.h"
#include "common/text.h"

#define PAGE_SIZE_MIN 512
#define AT_PAGE_SIZE 16

void *snapshot_pages(struct db *view, size_t *len)
{
	sqlite3_int64 size = 0;
	uint8_t *image = sqlite3_serialize(view->handle, "main", &size, 0);

	/* SQLite reports success, and puts zeros for a page that it could not read. */
	db_check(view, image ? SQLITE_OK : SQLITE_NOMEM);
	memset((uint8_t *)mem_check(image) + SNAPSHOT_AT_JOURNAL_MODE, 1, 2);
	*len = (size_t)size;
	return image;
}

void *snapshot_sealed(struct db *view, size_t *len)
{
	uint8_t *image = snapshot_pages(view, len);

	image = mem_check(sqlite3_realloc64(image, *len + SNAPSHOT_SEAL_SIZE));
	snapshot_make_seal(image + *len, snapshot_checksum(0, reader_of(image, *len)));
	*len += SNAPSHOT_SEAL_SIZE;
	return image;
}

static void hash_rows(struct sha256_ctx *hash, struct db *db, const char *table)
{
	/* Read barriers move the log position and the clock, and are no change of state. */
	bool counters = strcmp(table, "counters") == 0;
	char *sql = sqlite3_mprintf("SELECT * FROM \"%w\" NOT INDEXED %s", table,
				    counters ? "WHERE name NOT IN ('applied_index', 'clock')" : "");
	sqlite3_stmt *rows = NULL;

	db_check(db, sqlite3_prepare_v2(db->handle, mem_check(sql), -1, &rows, NULL));
	sha256_update(hash, strlen(table) + 1, (const uint8_t *)table);
	while (db_next(rows)) {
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

size_t snapshot_page_size(struct reader image)
{
	if (image.left < PAGE_SIZE_MIN || memcmp(image.at, "SQLite format 3", AT_PAGE_SIZE) != 0)
		return 0;
	size_t size = (size_t)image.at[AT_PAGE_SIZE] << 8 | (size_t)image.at[AT_PAGE_SIZE + 1]
								    << 16;
	return size >= PAGE_SIZE_MIN && !(size & (size - 1)) ? size : 0;
}

bool snapshot_has_seal(size_t len)
{
	return len % PAGE_SIZE_MIN == SNAPSHOT_SEAL_SIZE;
}

uint64_t snapshot_checksum(uint64_t so_far, struct reader piece)
{
	return crc64_ecma_refl(so_far, piece.at, piece.left);
}

void snapshot_make_seal(uint8_t seal[SNAPSHOT_SEAL_SIZE], uint64_t checksum)
{
	memcpy(seal, "crc64 1", 8);
	put64(seal + 8, checksum);
}

bool snapshot_is_intact(struct reader image)
{
	size_t page_size = snapshot_page_size(image);
	uint8_t seal[SNAPSHOT_SEAL_SIZE];

	if (!page_size || !snapshot_has_seal(image.left))
		return page_size && image.left % page_size == 0;
	image.left -= sizeof(seal);
	snapshot_make_seal(seal, snapshot_checksum(0, image));
	return memcmp(seal, image.at + image.left, sizeof(seal)) == 0;
}

bool snapshot_is_sound(struct reader image)
{
	char verdict[8];
	struct db db;

	if (!snapshot_is_intact(image))
		return false;
	if (snapshot_has_seal(image.left))
		return true;
	snapshot_open(&db, (void *)image.at, image.left, image.left, SQLITE_DESERIALIZE_READONLY);
	bool ok = db_try(&db, "PRAGMA quick_check", verdict, sizeof(verdict)) &&
		  strcmp(verdict, "ok") == 0;
	db_close(&db);
	return ok;
}

void snapshot_open(struct db *db, void *image, size_t len, size_t room, unsigned flags)
{
	struct error error;

	mem_check(db_open(db, ":memory:", SQLITE_OPEN_READWRITE, &error) ? db : NULL);
	sqlite3_deserialize(db->handle, "main", image, (sqlite3_int64)len, (sqlite3_int64)room,
			    flags);
}
