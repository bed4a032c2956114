#include "store/sqlite/schema.h"

#include <inttypes.h>

#include "common/text.h"

/*
 * Step n turns version n into n + 1. A released step never changes. Every table is ordered by its
 * primary key, which the digest relies on.
 */
static const char *const steps[SCHEMA_VERSION] = {
	"CREATE TABLE counters (name TEXT PRIMARY KEY, value INT) WITHOUT ROWID;"
	"CREATE TABLE cluster (nqn TEXT PRIMARY KEY) WITHOUT ROWID;"
	"CREATE TABLE sessions (id INTEGER PRIMARY KEY, sequence INT, applied_index INT);"
	"CREATE TABLE parts (id INT, start INT, expires INT, bytes BLOB, UNIQUE (id, start));"
	"CREATE TABLE settings (name TEXT PRIMARY KEY, value TEXT) WITHOUT ROWID;"
	"CREATE TABLE tokens (name TEXT PRIMARY KEY, hash BLOB, role INT, created INT,"
	" expires INT) WITHOUT ROWID;"
	"CREATE TABLE credentials (nqn TEXT PRIMARY KEY, dhchap_key TEXT, dhchap_ctrl_key TEXT,"
	" tls_psk TEXT, tls_compat INT, revision INT) WITHOUT ROWID;"
	"CREATE TABLE rotation (key TEXT PRIMARY KEY) WITHOUT ROWID;"
	"CREATE TABLE rotation_steps (node INTEGER PRIMARY KEY, step INT);"
	"CREATE TABLE nodes (id INTEGER PRIMARY KEY, slot INT, name TEXT, api TEXT, version TEXT,"
	" listeners TEXT, cntlid_blocks INT, available INT);"
	"CREATE TABLE entries (id INTEGER PRIMARY KEY, source TEXT, eid TEXT, owner TEXT,"
	" entity_name TEXT, entity_version TEXT, ncc INT, ncc_since INT, nqn TEXT, traddr TEXT,"
	" trsvcid TEXT, trtype INT, adrfam INT, subtype INT, treq INT, portid INT, cntlid INT,"
	" asqsz INT, eflags INT, tsas BLOB, attributes BLOB, ddc INT);"
	"CREATE TABLE ddcs (id INTEGER PRIMARY KEY, ip TEXT, port INT, subnqn TEXT, flags INT,"
	" poll_seconds INT, origin INT, sender TEXT, owner INT, epoch INT, requests INT,"
	" leaving INT, connected INT, nqn TEXT);"
	"CREATE TABLE presence (nqn TEXT, ip TEXT, dialled TEXT, node_slots INT, present INT,"
	" registered INT, last_seen INT, PRIMARY KEY (nqn, ip)) WITHOUT ROWID;"
	"CREATE TABLE stamps (log INT, nqn TEXT, ip TEXT, revision INT,"
	" PRIMARY KEY (log, nqn, ip)) WITHOUT ROWID;"
	"CREATE TABLE aliases (key INTEGER PRIMARY KEY, name TEXT, generation INT, members BLOB);"
	"CREATE TABLE zonegroups (key INTEGER PRIMARY KEY, active INT, originator TEXT, name TEXT,"
	" generation INT, last_place INT, header BLOB);"
	"CREATE TABLE zones (id INTEGER PRIMARY KEY, group_key INT, name TEXT, ordinal INT,"
	" place INT, definition BLOB);"
	"CREATE TABLE active_zones (id INTEGER PRIMARY KEY, group_key INT, name TEXT, ordinal INT,"
	" members TEXT);"
	"CREATE TABLE zone_stamps (id INTEGER PRIMARY KEY, revision INT);"
	"CREATE TABLE history (id INTEGER PRIMARY KEY, originator TEXT, name TEXT, generation INT,"
	" time INT, actor TEXT, size INT, header BLOB);"
	"CREATE INDEX history_by_group ON history (originator, name, id);"
	"CREATE TABLE history_zones (id INTEGER PRIMARY KEY, history INT, name TEXT, ordinal INT,"
	" place INT, definition BLOB);"
	"CREATE INDEX history_zones_by_history ON history_zones (history);"
	"CREATE TABLE locks (fence INTEGER PRIMARY KEY, originator TEXT, name TEXT, holder TEXT,"
	" source TEXT, reserved_key INT, ttl INT, expires INT, expires_time INT, token_hash BLOB);"
	"CREATE TABLE audit (id INTEGER PRIMARY KEY, class INT, sequence INT, time INT, actor TEXT,"
	" source TEXT, action TEXT, target TEXT, detail TEXT);"
	"CREATE INDEX audit_by_class ON audit (class, sequence);"
	"PRAGMA user_version = 1;",

	"CREATE TABLE names (nqn TEXT PRIMARY KEY, name TEXT) WITHOUT ROWID;"
	"ALTER TABLE zones ADD spans BLOB;"
	"ALTER TABLE history_zones ADD spans BLOB;"
	"ALTER TABLE history ADD audit INT;"
	"ALTER TABLE history ADD comment TEXT;"
	"ALTER TABLE history ADD rolled_back_to INT;"
	"ALTER TABLE audit ADD comment TEXT;"
	"ALTER TABLE audit ADD edit_count INT;"
	"ALTER TABLE audit ADD paths_gained INT;"
	"ALTER TABLE audit ADD paths_lost INT;"
	"CREATE TABLE audit_edits (record INT, number INT, kind INT, originator TEXT,"
	" zonegroup TEXT, name TEXT, edit BLOB, PRIMARY KEY (record, number)) WITHOUT ROWID;"
	"CREATE TABLE audit_paths (record INT, number INT, gained INT, host TEXT, ip TEXT,"
	" subsystem TEXT, trtype INT, traddr TEXT, trsvcid TEXT,"
	" PRIMARY KEY (record, number)) WITHOUT ROWID;"
	"CREATE TABLE audit_sizes (class INT, record INT, size INT,"
	" PRIMARY KEY (class, record)) WITHOUT ROWID;"
	"CREATE TABLE standings (entry INTEGER PRIMARY KEY, standing INT);"
	"CREATE TABLE entities (nqn TEXT, ip TEXT, eids BLOB, PRIMARY KEY (nqn, ip)) WITHOUT ROWID;"
	"CREATE TABLE ddc_details (id INTEGER PRIMARY KEY, parent INT, scope INT, resend_70h INT,"
	" resend_71h INT, quirks INT);"
	"CREATE TABLE zone_ncc_stamps (id INTEGER PRIMARY KEY, revision INT);"
	"CREATE TABLE agents (nqn TEXT PRIMARY KEY, since INT, confirmed INT, late INT,"
	" approved TEXT, report TEXT) WITHOUT ROWID;"
	"CREATE TABLE withheld (agent TEXT, revision INT, host TEXT, subsystem TEXT, entry INT,"
	" deadline INT, PRIMARY KEY (agent, revision, host, subsystem, entry)) WITHOUT ROWID;"
	"ALTER TABLE tokens ADD scope TEXT;"
	"CREATE TABLE sign_ins (hash BLOB PRIMARY KEY, name TEXT, role INT, created INT,"
	" expires INT, scope TEXT) WITHOUT ROWID;"
	"CREATE TABLE controller_ids (node INTEGER PRIMARY KEY, ids BLOB);"
	"PRAGMA user_version = 2;",

	"CREATE TABLE closings (subsystem TEXT PRIMARY KEY, originator TEXT, zonegroup TEXT,"
	" undone INT) WITHOUT ROWID;"
	"CREATE INDEX closings_by_undone ON closings (undone);"
	"CREATE TABLE approvals (nqn TEXT PRIMARY KEY) WITHOUT ROWID;"
	"CREATE TABLE shares (owner TEXT, mark INT, claim TEXT,"
	" PRIMARY KEY (owner, mark, claim)) WITHOUT ROWID;"
	"CREATE TABLE vouchers (ddc INT, sender TEXT, PRIMARY KEY (ddc, sender)) WITHOUT ROWID;"
	"CREATE TABLE unused_keys (nqn TEXT PRIMARY KEY) WITHOUT ROWID;"
	"CREATE TABLE deadlines (hash BLOB PRIMARY KEY, deadline INT) WITHOUT ROWID;"
	"CREATE TABLE requests (key BLOB UNIQUE, actor TEXT, serial INT, expires INT,"
	" fingerprint BLOB, nonce BLOB, answer BLOB);"
	"CREATE INDEX requests_by_actor ON requests (actor, serial);"
	"CREATE TABLE blocks (id BLOB PRIMARY KEY, members BLOB);"
	"CREATE TABLE history_blocks (history INT, id BLOB, members BLOB, PRIMARY KEY (history, "
	"id));"
	"CREATE INDEX audit_edits_by_group ON audit_edits (originator, zonegroup, record);"
	"CREATE INDEX audit_edits_by_alias ON audit_edits (name, record) WHERE kind = 2;"
	"DROP INDEX audit_by_class;"
	"ALTER TABLE audit ADD clock INT;"
	"ALTER TABLE audit ADD size INT;"
	"CREATE TABLE audit_changes (record INTEGER PRIMARY KEY, changed INT, bytes INT,"
	" entry_count INT, entries BLOB, zones BLOB);"
	"CREATE TABLE audit_gaps (reason INT, actor TEXT, part INT, since INT, until INT,"
	" records INT, changes INT, PRIMARY KEY (reason, actor, part)) WITHOUT ROWID;"
	"ALTER TABLE presence ADD connected_time INT;"
	"ALTER TABLE presence ADD seen_time INT;"
	"CREATE TABLE drains (address TEXT PRIMARY KEY, since INT, actor TEXT, comment TEXT)"
	" WITHOUT ROWID;"
	"CREATE TABLE substitutions (history INTEGER PRIMARY KEY);"
	"CREATE TABLE reviews (id INTEGER PRIMARY KEY, state INT, author TEXT, person TEXT,"
	" scope TEXT, comment TEXT, preview TEXT, forced INT, created INT, expires INT,"
	" deadline INT, summary TEXT, size INT, decider TEXT, decided INT, reason TEXT);"
	"CREATE TABLE review_texts (id INTEGER PRIMARY KEY, shown BLOB, command BLOB);"
	"CREATE TABLE makers (hash BLOB PRIMARY KEY, person TEXT) WITHOUT ROWID;"
	"PRAGMA user_version = 3;",
};

uint64_t schema_version(struct db *db)
{
	uint64_t version = 0;
	char text[16];

	if (db_try(db, "PRAGMA user_version", text, sizeof(text)))
		text_to_u64(text, UINT32_MAX, &version);
	return version;
}

bool schema_check(uint64_t version, struct error *error)
{
	return version <= SCHEMA_VERSION ||
	       FAIL(error,
		    "the state has schema version %" PRIu64
		    " and this cdcd knows up to %d; upgrade cdcd on this node",
		    version, SCHEMA_VERSION);
}

void schema_upgrade(struct db *db, unsigned version)
{
	db_script(db, "SAVEPOINT upgrade");
	for (uint64_t step = schema_version(db); step < MIN_OF(version, SCHEMA_VERSION); step++)
		db_script(db, steps[step]);
	db_script(db, "RELEASE upgrade");
	/* Some of them may be bound to a stand-in, whose place a new table has taken. */
	db_forget_statements(db);
}

/* SQLite looks for a table in an attached database only if the main one lacks it. */
static void attach_stand_ins(struct db *db)
{
	struct buf triggers = {0};
	sqlite3_int64 size = 0;
	struct error error;
	struct db latest;

	mem_check(db_open(&latest, ":memory:", SQLITE_OPEN_READWRITE, &error) ? &latest : NULL);
	schema_upgrade(&latest, SCHEMA_VERSION);
	for (sqlite3_stmt *tables =
		     db_query(&latest, "SELECT name FROM sqlite_schema WHERE type = 'table'", NULL);
	     db_next(tables);)
		buf_printf(&triggers,
			   "CREATE TRIGGER deaf_%s BEFORE INSERT ON %s"
			   " BEGIN SELECT RAISE(IGNORE); END;",
			   db_text(tables, 0), db_text(tables, 0));
	db_script(&latest, buf_text(&triggers));
	buf_free(&triggers);

	void *pages = mem_check(sqlite3_serialize(latest.handle, "main", &size, 0));
	db_close(&latest);
	db_script(db, "ATTACH ':memory:' AS stand_ins");
	db_check(db, sqlite3_deserialize(db->handle, "stand_ins", pages, size, size,
					 SQLITE_DESERIALIZE_FREEONCLOSE));
}

void schema_open(struct db *db)
{
	schema_upgrade(db, 1);
	if (schema_version(db) < SCHEMA_VERSION)
		attach_stand_ins(db);
}
