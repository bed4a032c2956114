#include "store/sqlite/snapshot.h"

#include <nettle/sha2.h>

#include "common/bytes.h"
#include "common/hex.h"
#include "common/text.h"
#include "store/sqlite/page_checks.h"

void *snapshot_pages(struct db *view, size_t *len)
{
	sqlite3_int64 size = 0;
	uint8_t *pages = sqlite3_serialize(view->handle, "main", &size, 0);

	/* SQLite reports success, and puts zeros for a page that it could not read. */
	db_check(view, pages ? SQLITE_OK : SQLITE_NOMEM);
	memset((uint8_t *)mem_check(pages) + IMAGE_AT_JOURNAL_MODE, 1, 2);
	*len = (size_t)size;
	return pages;
}

struct reading {
	snapshot_taker take;
	void *context;
	bool begun;
};

static void pass_page(void *context, uint8_t *page, size_t size)
{
	struct reading *reading = context;

	if (!reading->begun)
		memset(page + IMAGE_AT_JOURNAL_MODE, 1, 2);
	reading->begun = true;
	reading->take(reading->context, reader_of(page, size));
}

void snapshot_stream(struct db *view, snapshot_taker take, void *context)
{
	size_t len;

	if (view->checks) {
		page_checks_read_all(view->handle, db_number(view, "PRAGMA page_count", NULL),
				     pass_page, &(struct reading){take, context});
		db_check(view, SQLITE_OK);
	} else {
		void *pages = snapshot_pages(view, &len);

		take(context, reader_of(pages, len));
		sqlite3_free(pages);
	}
}

static void append_pages(void *writer, struct reader pages)
{
	image_append(writer, pages);
}

struct buf snapshot_take(struct db *view)
{
	struct image_writer writer = {0};

	snapshot_stream(view, append_pages, &writer);
	image_seal(&writer);
	return image_finish(&writer);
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
	sqlite3_stmt *tables =
		db_query(view,
			 "SELECT name FROM sqlite_schema WHERE type = 'table'"
			 " AND name NOT IN ('sessions', 'parts', 'requests', 'backup')"
			 " ORDER BY name",
			 NULL);
	uint8_t sum[SHA256_DIGEST_SIZE];
	struct sha256_ctx hash;
	struct buf hex = {0};

	sha256_init(&hash);
	while (db_next(tables))
		hash_rows(&hash, view, db_text(tables, 0));
	sha256_digest(&hash, sizeof(sum), sum);
	hex_append(&hex, sum, sizeof(sum));
	text_copy(digest, DIGEST_TEXT_SIZE, buf_text(&hex));
	buf_free(&hex);
}

bool snapshot_is_sound(struct reader image)
{
	struct buf pages = {0};
	char verdict[8];
	struct db db;

	if (!image_is_intact(image) || image_size_has_seal(image_size(image)))
		return image_is_intact(image);
	image_unpack(image, &pages);
	snapshot_open(&db, pages.data, pages.len, pages.len, SQLITE_DESERIALIZE_READONLY);
	bool ok = db_try(&db, "PRAGMA quick_check", verdict, sizeof(verdict)) &&
		  strcmp(verdict, "ok") == 0;
	db_close(&db);
	buf_free(&pages);
	return ok;
}

void snapshot_open(struct db *db, void *pages, size_t len, size_t room, unsigned flags)
{
	struct error error;

	mem_check(db_open(db, ":memory:", SQLITE_OPEN_READWRITE, &error) ? db : NULL);
	sqlite3_deserialize(db->handle, "main", pages, (sqlite3_int64)len, (sqlite3_int64)room,
			    flags);
}
