#include "store/sqlite/db.h"

#include "common/fiber.h"
#include "common/log.h"
#include "common/restart.h"
#include "common/text.h"
#include "store/sqlite/page_checks.h"

#define SPILLED_MAX 64

struct statement {
	struct index_link link;
	sqlite3_stmt *handle;
};

static void check(sqlite3 *handle, int status)
{
	const char *path = status == SQLITE_OK ? "" : sqlite3_db_filename(handle, "main");

	switch (status & 0xff) {
	case SQLITE_OK:
		return;
	case SQLITE_CORRUPT:
	case SQLITE_NOTADB:
		/* Every page that was read is as the snapshot had it, or as it was written since.
		 */
		restart_process(RESTART_DISTRUST, "%s is inconsistent", path);
	case SQLITE_IOERR:
		if (sqlite3_extended_errcode(handle) == SQLITE_IOERR_DATA)
			restart_process(RESTART_DAMAGE, "%s is damaged", path);
		/* fall through */
	case SQLITE_FULL:
	case SQLITE_CANTOPEN:
	case SQLITE_BUSY:
	case SQLITE_PROTOCOL:
		restart_process(RESTART_RETRY, "cannot use %s: %s", path, sqlite3_errmsg(handle));
	default:
		log_fatal("SQLite failed: %s", sqlite3_errmsg(handle));
	}
}

void db_check(struct db *db, int status)
{
	if (db->checks && db->checks->failed)
		restart_process(RESTART_DAMAGE, "%s is damaged",
				sqlite3_db_filename(db->handle, "main"));
	check(db->handle, status);
}

bool db_open(struct db *db, const char *path, int flags, struct error *error)
{
	return db_open_with(db, path, flags, NULL, error);
}

bool db_open_with(struct db *db, const char *path, int flags, const char *vfs, struct error *error)
{
	*db = (struct db){0};
	if (sqlite3_open_v2(path, &db->handle, flags | SQLITE_OPEN_NOMUTEX, vfs) == SQLITE_OK) {
		sqlite3_busy_timeout(db->handle, 1000);
		return true;
	}
	error_format(error, "cannot open %s: %s", path, sqlite3_errmsg(db->handle));
	error->number = sqlite3_system_errno(db->handle);
	db_close(db);
	return false;
}

void db_forget_statements(struct db *db)
{
	INDEX_EACH (link, &db->statements) {
		struct statement *statement = link->item;

		index_remove(&db->statements, link);
		sqlite3_finalize(statement->handle);
		free(statement);
	}
}

void db_close(struct db *db)
{
	db_forget_statements(db);
	sqlite3_close(db->handle);
	page_checks_free(db->checks);
	db->handle = NULL;
	db->checks = NULL;
}

void db_split_transaction(struct db *db)
{
	if (!db->checks || db->checks->written_frames <= db->checks->committed_frames + SPILLED_MAX)
		return;
	db->committing = fiber_current();
	db->checks->yields = true;
	check(db->handle, sqlite3_exec(db->handle, "COMMIT; BEGIN", NULL, NULL, NULL));
	db->checks->yields = false;
	db->committing = NULL;
	/* Nothing else may change under a caller that has waited. */
	fiber_pause();
}

static void await_commit(struct db *db)
{
	while (db->committing)
		fiber_resume(db->committing);
}

void db_script(struct db *db, const char *sql)
{
	await_commit(db);
	check(db->handle, sqlite3_exec(db->handle, sql, NULL, NULL, NULL));
}

bool db_try(struct db *db, const char *sql, char *out, size_t size)
{
	sqlite3_stmt *rows = NULL;
	bool ok = sqlite3_prepare_v2(db->handle, sql, -1, &rows, NULL) == SQLITE_OK &&
		  sqlite3_step(rows) == SQLITE_ROW;

	text_copy(out, size, ok ? db_text(rows, 0) : "");
	sqlite3_finalize(rows);
	return ok;
}

static int bind_value(sqlite3_stmt *handle, int place, const struct db_value *value, bool copy)
{
	/* NOLINTNEXTLINE(performance-no-int-to-ptr): SQLite defines the constant that way */
	sqlite3_destructor_type lifetime = copy ? SQLITE_TRANSIENT : SQLITE_STATIC;

	if (value->type == SQLITE_INTEGER)
		return sqlite3_bind_int64(handle, place, (sqlite3_int64)value->number);
	if (value->type == SQLITE_TEXT)
		return sqlite3_bind_text(handle, place, value->bytes, -1, lifetime);
	return sqlite3_bind_blob64(handle, place, value->bytes ? value->bytes : "", value->number,
				   lifetime);
}

static sqlite3_stmt *prepare(struct db *db, const char *sql, const struct db_value *values,
			     bool copy)
{
	await_commit(db);

	struct statement *statement = index_find(&db->statements, KEY_OF(sql));
	if (!statement) {
		statement = mem_alloc(sizeof(*statement));
		check(db->handle, sqlite3_prepare_v3(db->handle, sql, -1, SQLITE_PREPARE_PERSISTENT,
						     &statement->handle, NULL));
		index_add(&db->statements, &statement->link, statement, KEY_OF(sql));
	}
	for (int i = 0; values && values[i].type; i++)
		check(db->handle, bind_value(statement->handle, i + 1, &values[i], copy));
	return statement->handle;
}

sqlite3_stmt *db_query(struct db *db, const char *sql, const struct db_value *values)
{
	return prepare(db, sql, values, true);
}

void db_run(struct db *db, const char *sql, const struct db_value *values)
{
	sqlite3_stmt *rows = prepare(db, sql, values, false);

	while (db_next(rows))
		continue;
}

uint64_t db_number(struct db *db, const char *sql, const struct db_value *values)
{
	sqlite3_stmt *rows = prepare(db, sql, values, false);
	uint64_t number = db_next(rows) ? db_int(rows, 0) : 0;

	sqlite3_reset(rows);
	return number;
}

bool db_next(sqlite3_stmt *rows)
{
	if (sqlite3_step(rows) == SQLITE_ROW)
		return true;
	check(sqlite3_db_handle(rows), sqlite3_reset(rows));
	return false;
}

uint64_t db_int(sqlite3_stmt *rows, int column)
{
	return (uint64_t)sqlite3_column_int64(rows, column);
}

const char *db_text(sqlite3_stmt *rows, int column)
{
	const unsigned char *text = sqlite3_column_text(rows, column);

	return text ? (const char *)text : "";
}

struct reader db_blob(sqlite3_stmt *rows, int column)
{
	const void *bytes = sqlite3_column_blob(rows, column);

	return reader_of(bytes, (size_t)sqlite3_column_bytes(rows, column));
}

struct ip db_ip(sqlite3_stmt *rows, int column)
{
	struct ip ip = {0};

	ip_parse(&ip, db_text(rows, column));
	return ip;
}

void db_copy_blob(sqlite3_stmt *rows, int column, struct buf *out)
{
	struct reader blob = db_blob(rows, column);

	buf_append(out, blob.at, blob.left);
}
