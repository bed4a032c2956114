#include "api/agent/ledger.h"

#include <fcntl.h>
#include <sys/file.h>
#include <unistd.h>

#include "common/file.h"
#include "common/text.h"

#define LEDGER_VERSION 1
#define SCHEMA                                                                                     \
	"BEGIN;"                                                                                   \
	"CREATE TABLE added (subsystem TEXT, host TEXT, PRIMARY KEY (subsystem, host))"            \
	" WITHOUT ROWID;"                                                                          \
	"CREATE TABLE cluster (nqn TEXT, since INT, in_doubt INT);"                                \
	"INSERT INTO cluster VALUES ('', 0, 0);"                                                   \
	"PRAGMA user_version = 1; COMMIT"

static const char *text_at(sqlite3_stmt *row, int column)
{
	const char *text = (const char *)sqlite3_column_text(row, column);

	return text ? text : "";
}

/* NULL, with failed set, if it cannot be prepared. */
static sqlite3_stmt *prepare(struct ledger *ledger, const char *sql)
{
	sqlite3_stmt *statement = NULL;

	ledger->failed |= sqlite3_prepare_v2(ledger->db, sql, -1, &statement, NULL) != SQLITE_OK;
	return statement;
}

/* Finishes the statement after its last row. */
static bool next_row(struct ledger *ledger, sqlite3_stmt *statement)
{
	if (statement && sqlite3_step(statement) == SQLITE_ROW)
		return true;
	ledger->failed |= sqlite3_finalize(statement) != SQLITE_OK;
	return false;
}

static bool load(struct ledger *ledger, bool may_create, struct host_lists *lists,
		 struct error *error)
{
	int version = 0;

	for (sqlite3_stmt *row = prepare(ledger, "PRAGMA user_version"); next_row(ledger, row);)
		version = sqlite3_column_int(row, 0);
	if (version > LEDGER_VERSION)
		return FAIL(error, "a newer cdcctl wrote it");
	if (!version && !ledger->failed)
		return !may_create ||
		       sqlite3_exec(ledger->db, SCHEMA, NULL, NULL, NULL) == SQLITE_OK ||
		       FAIL(error, "%s", sqlite3_errmsg(ledger->db));
	for (sqlite3_stmt *row = prepare(ledger, "SELECT * FROM cluster"); next_row(ledger, row);) {
		text_copy(ledger->cluster, sizeof(ledger->cluster), text_at(row, 0));
		ledger->since = (uint64_t)sqlite3_column_int64(row, 1);
		ledger->in_doubt = sqlite3_column_int(row, 2);
	}
	for (sqlite3_stmt *row = prepare(ledger, "SELECT * FROM added"); next_row(ledger, row);)
		host_lists_obtain(host_lists_obtain_list(lists, text_at(row, 0)), text_at(row, 1))
			->ours = true;
	return !ledger->failed ||
	       FAIL(error,
		    "%s; without the file the agent starts afresh, and revokes no earlier host",
		    sqlite3_errmsg(ledger->db));
}

static bool lock(struct ledger *ledger, const char *dir, struct error *error)
{
	if (!file_make_dir(dir, error))
		return false;
	ledger->lock_fd = open(dir, O_RDONLY | O_CLOEXEC);
	return flock(ledger->lock_fd, LOCK_EX | LOCK_NB) == 0 ||
	       FAIL(error, "%s: another agent uses it", dir);
}

bool ledger_open(struct ledger *ledger, const char *dir, bool dry_run, struct host_lists *lists,
		 struct error *error)
{
	int flags = dry_run ? SQLITE_OPEN_READONLY : SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE;
	char path[PATH_MAX];

	*ledger = (struct ledger){.lock_fd = -1};
	file_path(path, dir, "agent.db");
	if (dry_run ? !file_exists(path) : !lock(ledger, dir, error))
		return dry_run;

	bool ok = ((sqlite3_open_v2(path, &ledger->db, flags, NULL) == SQLITE_OK &&
		    sqlite3_busy_timeout(ledger->db, 5000) == SQLITE_OK) ||
		   FAIL(error, "%s", sqlite3_errmsg(ledger->db))) &&
		  load(ledger, !dry_run, lists, error);
	if (dry_run)
		ledger_close(ledger);
	return ok || FAIL_IN(error, "%s: ", path);
}

void ledger_close(struct ledger *ledger)
{
	sqlite3_close(ledger->db);
	if (ledger->lock_fd >= 0)
		close(ledger->lock_fd);
	ledger->db = NULL;
	ledger->lock_fd = -1;
}

static sqlite3_stmt *prepare_write(struct ledger *ledger, const char *sql)
{
	if (sqlite3_get_autocommit(ledger->db))
		next_row(ledger, prepare(ledger, "BEGIN"));
	return prepare(ledger, sql);
}

void ledger_set_ours(struct ledger *ledger, const struct host_list *list, struct listed_host *host,
		     bool ours)
{
	bool changes = host->ours != ours;

	host->ours = ours;
	if (!changes || !ledger->db)
		return;

	sqlite3_stmt *write =
		prepare_write(ledger, ours ? "REPLACE INTO added VALUES (?, ?)"
					   : "DELETE FROM added WHERE subsystem = ? AND host = ?");
	sqlite3_bind_text(write, 1, NQN_OF(list), -1, SQLITE_STATIC);
	sqlite3_bind_text(write, 2, NQN_OF(host), -1, SQLITE_STATIC);
	next_row(ledger, write);
}

void ledger_save_cluster(struct ledger *ledger)
{
	if (!ledger->db)
		return;

	sqlite3_stmt *write =
		prepare_write(ledger, "UPDATE cluster SET nqn = ?, since = ?, in_doubt = ?");
	sqlite3_bind_text(write, 1, ledger->cluster, -1, SQLITE_STATIC);
	sqlite3_bind_int64(write, 2, (sqlite3_int64)ledger->since);
	sqlite3_bind_int(write, 3, ledger->in_doubt);
	next_row(ledger, write);
}

bool ledger_commit(struct ledger *ledger, struct error *error)
{
	if (ledger->db && !ledger->failed && !sqlite3_get_autocommit(ledger->db))
		next_row(ledger, prepare(ledger, "COMMIT"));
	return !ledger->failed || FAIL(error, "cannot write %s; is its disk full?",
				       sqlite3_db_filename(ledger->db, "main"));
}
