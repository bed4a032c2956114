/*
 * SQLite with cached statements. The database follows the model and can be rebuilt from Raft, so a
 * failed statement starts the process over instead of leaving the two apart.
 */
#pragma once

#include <sqlite3.h>

#include "common/addr.h"
#include "common/index.h"

struct db {
	sqlite3 *handle;
	struct page_checks *checks; /* owned; NULL unless it is the state file */
	struct index statements;
	struct fiber *committing; /* which has paused inside SQLite */
};

struct db_value {
	int type; /* SQLITE_INTEGER and so on; 0 ends a list */
	uint64_t number;
	const void *bytes;
};

#define DB_INT(value) ((struct db_value){SQLITE_INTEGER, (uint64_t)(value), NULL})
#define DB_TEXT(text) ((struct db_value){SQLITE_TEXT, 0, (text)})
#define DB_BLOB(bytes, len) ((struct db_value){SQLITE_BLOB, (len), (bytes)})
#define DB_IP(ip) DB_TEXT(ip_format((ip), (char[IP_TEXT_SIZE]){0}))

bool db_open(struct db *db, const char *path, int flags, struct error *error);
bool db_open_with(struct db *db, const char *path, int flags, const char *vfs, struct error *error);
/* Does not return unless status is SQLITE_OK and no page has failed its check. */
void db_check(struct db *db, int status);
void db_close(struct db *db);
/* Empties the cache. No statement may be in use. */
void db_forget_statements(struct db *db);
/*
 * Commits, and begins anew, if the transaction has outgrown the cache: a commit takes time by all
 * that went before it. Not within a savepoint, and nobody may pin the state until it is whole
 * again. It may yield; whoever uses db meanwhile waits for the rest of the commit.
 */
void db_split_transaction(struct db *db);
/* Runs several statements, uncached. */
void db_script(struct db *db, const char *sql);
/* The first value of a query, as text. For files that may be damaged: failure is not fatal. */
bool db_try(struct db *db, const char *sql, char *out, size_t size);

/* sql must be a literal: its address names the statement. Values are copied or used at once. */
sqlite3_stmt *db_query(struct db *db, const char *sql, const struct db_value *values);
void db_run(struct db *db, const char *sql, const struct db_value *values);
/* The first column of the first row, or 0. */
uint64_t db_number(struct db *db, const char *sql, const struct db_value *values);
#define DB_VALUES(...) ((const struct db_value[]){__VA_ARGS__, {0}})
#define DB_QUERY(db, sql, ...) db_query(db, sql, DB_VALUES(__VA_ARGS__))
#define DB_RUN(db, sql, ...) db_run(db, sql, DB_VALUES(__VA_ARGS__))
#define DB_NUMBER(db, sql, ...) db_number(db, sql, DB_VALUES(__VA_ARGS__))

/* Steps to the next row. A loop that stops before this returns false must call sqlite3_reset. */
bool db_next(sqlite3_stmt *rows);
/* Text and blobs hold until the next step. */
uint64_t db_int(sqlite3_stmt *rows, int column);
const char *db_text(sqlite3_stmt *rows, int column);
struct reader db_blob(sqlite3_stmt *rows, int column);
struct ip db_ip(sqlite3_stmt *rows, int column);
/* Appends a blob column to out. */
void db_copy_blob(sqlite3_stmt *rows, int column, struct buf *out);
