#include "cdcctl/agent/ledger.h"

#include <fcntl.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/clock.h"
#include "common/file.h"
#include "common/json.h"

#define BUSY_TIMEOUT_MS 5000

/* Step n turns version n into n + 1. A released step never changes. */
static const char *const steps[] = {
	"CREATE TABLE added (subsystem TEXT, host TEXT, PRIMARY KEY (subsystem, host))"
	" WITHOUT ROWID;"
	"CREATE TABLE cluster (nqn TEXT, since INT, in_doubt INT);"
	"INSERT INTO cluster VALUES ('', 0, 0);"
	"PRAGMA user_version = 1",

	"CREATE TABLE hosts (subsystem TEXT, host TEXT, access INT, revoke_at INT, approved INT,"
	" PRIMARY KEY (subsystem, host)) WITHOUT ROWID;"
	"CREATE TABLE subsystems (nqn TEXT PRIMARY KEY, in_doubt INT, keyed INT, closed INT,"
	" was_open INT, disconnect_at INT) WITHOUT ROWID;"
	"CREATE TABLE maps (map INT, name TEXT, value TEXT, PRIMARY KEY (map, name)) WITHOUT ROWID;"
	"CREATE TABLE actions (serial INTEGER PRIMARY KEY, verb TEXT, subsystem TEXT, object TEXT);"
	"INSERT INTO hosts SELECT subsystem, host, 1, 0, 0 FROM added;"
	"INSERT INTO subsystems SELECT DISTINCT subsystem, in_doubt, 0, 0, 0, 0 FROM added, "
	"cluster;"
	"INSERT INTO maps SELECT 0, 'cluster', json_quote(nqn) FROM cluster WHERE nqn != '';"
	"INSERT INTO maps SELECT 0, 'since', since FROM cluster;"
	/* The usual port is held even before the agent has seen the target. */
	"INSERT INTO maps VALUES (1, '4420', 'true');"
	"DROP TABLE added; DROP TABLE cluster;"
	"PRAGMA user_version = 2",
};

enum write {
	PUT_HOST,
	DROP_HOST,
	PUT_LIST,
	DROP_LIST,
	PUT_FIELD,
	DROP_FIELD,
	PUT_ACTION,
	DROP_ACTIONS,
	WRITES
};

static const char *const write_texts[WRITES] = {
	"REPLACE INTO hosts VALUES (?1, ?2, ?3, ?4, ?5)",
	"DELETE FROM hosts WHERE subsystem = ?1 AND host = ?2",
	"REPLACE INTO subsystems VALUES (?1, ?3, ?4, ?5, ?6, ?7)",
	"DELETE FROM subsystems WHERE nqn = ?1",
	"REPLACE INTO maps VALUES (?3, ?1, ?2)",
	"DELETE FROM maps WHERE map = ?3 AND name = ?1",
	"INSERT INTO actions VALUES (?3, ?4, ?1, ?2)",
	/* Without a CDC that takes them, only the latest are kept. */
	("DELETE FROM actions WHERE serial <= max(?3,"
	 " ifnull((SELECT serial FROM actions ORDER BY serial DESC LIMIT 1 OFFSET 100000), 0))"),
};
_Static_assert(WRITES == ARRAY_LEN(((struct ledger *)0)->writes), "one statement for each");

static void run(struct ledger *ledger, const char *sql)
{
	ledger->failed |= sqlite3_exec(ledger->db, sql, NULL, NULL, NULL) != SQLITE_OK;
}

static const char *text_at(sqlite3_stmt *row, int column)
{
	const char *text = (const char *)sqlite3_column_text(row, column);

	return text ? text : "";
}

static uint64_t number_at(sqlite3_stmt *row, int column)
{
	return (uint64_t)sqlite3_column_int64(row, column);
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

#define EACH_ROW(row, ledger, sql)                                                                 \
	for (sqlite3_stmt * (row) = prepare(ledger, sql); next_row(ledger, row);)

static bool upgrade(struct ledger *ledger, struct error *error)
{
	size_t version = 0;

	EACH_ROW (row, ledger, "PRAGMA user_version")
		version = number_at(row, 0);
	if (version > ARRAY_LEN(steps))
		return FAIL(error, "a newer cdcctl wrote it");
	if (version == ARRAY_LEN(steps) || ledger->failed)
		return true;
	run(ledger, "BEGIN");
	for (; version < ARRAY_LEN(steps) && !ledger->failed; version++)
		run(ledger, steps[version]);
	if (!ledger->failed)
		run(ledger, "COMMIT");
	return true;
}

static void load(struct ledger *ledger, struct host_lists *lists)
{
	EACH_ROW (row, ledger, "SELECT * FROM subsystems") {
		struct host_list *list = host_lists_obtain_list(lists, text_at(row, 0));

		list->wanted = list->stored = (struct wanted_list){true,
								   number_at(row, 1),
								   number_at(row, 2),
								   number_at(row, 3),
								   number_at(row, 4),
								   number_at(row, 5)};
	}
	EACH_ROW (row, ledger, "SELECT * FROM hosts") {
		struct listed_host *host = host_lists_obtain(
			host_lists_obtain_list(lists, text_at(row, 0)), text_at(row, 1));

		host->wanted = host->stored = (struct wanted_host){
			number_at(row, 2) % ACCESSES, number_at(row, 3), number_at(row, 4)};
	}
	EACH_ROW (row, ledger, "SELECT * FROM maps")
		json_object_set_new_nocheck(ledger->maps[number_at(row, 0) % LEDGER_MAPS],
					    text_at(row, 1),
					    json_loads(text_at(row, 2), JSON_DECODE_ANY, NULL));
	ledger->last_action =
		(uint64_t)json_integer_value(json_object_get(ledger->maps[LEDGER_AGENT], "acted"));
	for (size_t i = 0; i < LEDGER_MAPS; i++)
		json_object_update(ledger->stored[i], ledger->maps[i]);
	for (size_t i = 0; i < WRITES && !ledger->failed; i++)
		ledger->writes[i] = prepare(ledger, write_texts[i]);
}

static bool lock(struct ledger *ledger, const char *dir, struct error *error)
{
	if (!file_make_dir(dir, error))
		return false;
	ledger->lock_fd = open(dir, O_RDONLY | O_CLOEXEC);
	return flock(ledger->lock_fd, LOCK_EX | LOCK_NB) == 0 ||
	       FAIL(error, "%s: another agent uses it", dir);
}

static bool open_file(sqlite3 **db, const char *path, int flags, struct error *error)
{
	return (sqlite3_open_v2(path, db, SQLITE_OPEN_READWRITE | flags, NULL) == SQLITE_OK &&
		sqlite3_busy_timeout(*db, BUSY_TIMEOUT_MS) == SQLITE_OK) ||
	       FAIL(error, "%s", sqlite3_errmsg(*db));
}

/* It holds keys. With less than EXTRA, a power cut could undo the last commit. */
static bool open_own(struct ledger *ledger, const char *path, struct error *error)
{
	if (!open_file(&ledger->db, path, SQLITE_OPEN_CREATE, error))
		return false;
	run(ledger, "PRAGMA synchronous = EXTRA");
	return chmod(path, 0600) == 0 || FAIL_ERRNO(error, "cannot make it private");
}

static bool open_copy(struct ledger *ledger, const char *path, struct error *error)
{
	sqlite3 *file = NULL;
	bool ok = open_file(&ledger->db, ":memory:", 0, error);

	if (ok && file_exists(path) && (ok = open_file(&file, path, 0, error))) {
		sqlite3_backup *copy = sqlite3_backup_init(ledger->db, "main", file, "main");
		int status = copy ? sqlite3_backup_step(copy, -1) : SQLITE_ERROR;

		sqlite3_backup_finish(copy);
		ok = status == SQLITE_DONE || FAIL(error, "%s", sqlite3_errstr(status));
	}
	sqlite3_close(file);
	return ok;
}

bool ledger_open(struct ledger *ledger, const char *dir, enum ledger_use use,
		 struct host_lists *lists, struct error *error)
{
	char path[PATH_MAX];

	*ledger = (struct ledger){.lock_fd = -1};
	for (size_t i = 0; i < LEDGER_MAPS; i++) {
		ledger->maps[i] = json_object();
		ledger->stored[i] = json_object();
	}
	file_path(path, dir, "agent.db");

	bool owns = use != LEDGER_COPY && lock(ledger, dir, error);
	if (!owns && use == LEDGER_OWN)
		return false;
	if (!(owns ? open_own : open_copy)(ledger, path, error) || !upgrade(ledger, error))
		return FAIL_IN(error, "%s: ", path);
	if (!ledger->failed)
		load(ledger, lists);
	return !ledger->failed ||
	       FAIL(error,
		    "%s: %s; without the file the agent starts afresh, and revokes no earlier host",
		    path, sqlite3_errmsg(ledger->db));
}

void ledger_close(struct ledger *ledger)
{
	if (!ledger->maps[0])
		return;
	for (size_t i = 0; i < WRITES; i++)
		sqlite3_finalize(ledger->writes[i]);
	sqlite3_close(ledger->db);
	buf_free(&ledger->new_actions);
	if (ledger->lock_fd >= 0)
		close(ledger->lock_fd);
	for (size_t i = 0; i < LEDGER_MAPS; i++) {
		json_decref(ledger->maps[i]);
		json_decref(ledger->stored[i]);
	}
	*ledger = (struct ledger){0};
}

/* Every write takes two texts and then numbers, and uses those that it needs. */
static sqlite3_stmt *begin_write(struct ledger *ledger, enum write which, const char *first,
				 const char *second, const uint64_t numbers[5])
{
	sqlite3_stmt *write = ledger->writes[which];

	if (sqlite3_get_autocommit(ledger->db))
		run(ledger, "BEGIN");
	sqlite3_bind_text(write, 1, first, -1, SQLITE_STATIC);
	for (int i = 2; i <= sqlite3_bind_parameter_count(write); i++)
		if (i == 2)
			sqlite3_bind_text(write, i, second, -1, SQLITE_STATIC);
		else
			sqlite3_bind_int64(write, i, (sqlite3_int64)numbers[i - 3]);
	return write;
}

static void finish(struct ledger *ledger, sqlite3_stmt *write)
{
	ledger->failed |= sqlite3_step(write) != SQLITE_DONE;
	sqlite3_reset(write);
}

#define NUMBERS(...) ((const uint64_t[5]){__VA_ARGS__})
#define WRITE(ledger, which, first, second, ...)                                                   \
	finish(ledger, begin_write(ledger, which, first, second, NUMBERS(__VA_ARGS__)))

static void save_host(struct ledger *ledger, const struct host_list *list, struct listed_host *host)
{
	const struct wanted_host *it = &host->wanted, *was = &host->stored;

	if (it->access != was->access || it->revoke_at_ms != was->revoke_at_ms ||
	    it->approved != was->approved)
		WRITE(ledger, it->access ? PUT_HOST : DROP_HOST, NQN_OF(list), NQN_OF(host),
		      it->access, it->revoke_at_ms, it->approved);
	host->stored = *it;
}

static void save_list(struct ledger *ledger, struct host_list *list)
{
	const struct wanted_list *it = &list->wanted, *was = &list->stored;

	if (it->known != was->known || it->in_doubt != was->in_doubt || it->keyed != was->keyed ||
	    it->closed != was->closed || it->was_open != was->was_open ||
	    it->disconnect_at_ms != was->disconnect_at_ms)
		WRITE(ledger, it->known ? PUT_LIST : DROP_LIST, NQN_OF(list), "", it->in_doubt,
		      it->keyed, it->closed, it->was_open, it->disconnect_at_ms);
	list->stored = *it;
	HOSTS_EACH (host, list)
		save_host(ledger, list, host);
}

static void save_map(struct ledger *ledger, enum ledger_map map)
{
	json_t *now = ledger->maps[map], *stored = ledger->stored[map], *value;
	const char *name;
	void *next;

	json_object_foreach_safe (stored, next, name, value) {
		if (json_object_get(now, name))
			continue;
		WRITE(ledger, DROP_FIELD, name, "", map);
		json_object_del(stored, name);
	}
	json_object_foreach (now, name, value) {
		if (json_equal(value, json_object_get(stored, name)))
			continue;
		char *text = mem_check(json_dumps(value, JSON_COMPACT | JSON_ENCODE_ANY));
		WRITE(ledger, PUT_FIELD, name, text, map);
		free(text);
		json_object_set_nocheck(stored, name, value);
	}
}

/* By the date, a new ledger goes on above the serials of one that was lost. */
static void save_actions(struct ledger *ledger)
{
	uint64_t least = clock_wall_ms() * 1000;

	for (struct reader in = reader_of_buf(&ledger->new_actions); reader_more(&in);) {
		const char *verb = reader_str(&in), *subsystem = reader_str(&in),
			   *object = reader_str(&in);

		ledger->last_action = MAX_OF(ledger->last_action + 1, least);

		sqlite3_stmt *write = begin_write(ledger, PUT_ACTION, subsystem, object,
						  NUMBERS(ledger->last_action));
		sqlite3_bind_text(write, 4, verb, -1, SQLITE_STATIC);
		finish(ledger, write);
	}
	if (ledger->new_actions.len)
		ledger_drop_actions(ledger, 0);
	buf_free(&ledger->new_actions);
	json_object_set_new(ledger->maps[LEDGER_AGENT], "acted", json_of_u64(ledger->last_action));
}

bool ledger_save(struct ledger *ledger, struct host_lists *lists, struct error *error)
{
	save_actions(ledger);
	LISTS_EACH (list, lists)
		save_list(ledger, list);
	for (enum ledger_map map = 0; map < LEDGER_MAPS; map++)
		save_map(ledger, map);
	if (!ledger->failed && !sqlite3_get_autocommit(ledger->db))
		run(ledger, "COMMIT");
	return !ledger->failed || FAIL(error, "cannot write %s; is its disk full?",
				       sqlite3_db_filename(ledger->db, "main"));
}

void ledger_add_action(struct ledger *ledger, const char *verb, const char *subsystem,
		       const char *object)
{
	buf_str(&ledger->new_actions, verb);
	buf_str(&ledger->new_actions, subsystem);
	buf_str(&ledger->new_actions, object);
}

json_t *ledger_actions(struct ledger *ledger, size_t max)
{
	sqlite3_stmt *rows = prepare(ledger, "SELECT * FROM actions ORDER BY serial LIMIT ?");
	json_t *actions = json_array();

	sqlite3_bind_int64(rows, 1, (sqlite3_int64)max);
	while (next_row(ledger, rows))
		json_array_append_new(actions,
				      json_pack("[o s o o]", json_of_u64(number_at(rows, 0)),
						text_at(rows, 1), json_of_text(text_at(rows, 2)),
						json_of_text(text_at(rows, 3))));
	return actions;
}

void ledger_drop_actions(struct ledger *ledger, uint64_t last_serial)
{
	WRITE(ledger, DROP_ACTIONS, "", "", last_serial);
}
