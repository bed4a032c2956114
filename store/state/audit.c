#include "store/state/audit.h"

#include <stdarg.h>
#include <stdio.h>

void audit_write(struct state *state, struct actor actor, const char *action, const char *target,
		 const char *format, ...)
{
	if (state->stage.preview)
		return;

	struct counters *counters = &state->counters;
	bool nvme = strncmp(actor.who, ACTOR_NVME_PREFIX, strlen(ACTOR_NVME_PREFIX)) == 0;
	enum audit_class class = nvme ? AUDIT_FABRIC : AUDIT_ADMIN;
	uint64_t sequence = ++counters->audit_written[class];
	char detail[1024];
	va_list args;

	va_start(args, format);
	vsnprintf(detail, sizeof(detail), format, args);
	va_end(args);
	counters->last_audit++;
	DB_RUN(&state->db, "INSERT INTO audit VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)",
	       DB_INT(counters->last_audit), DB_INT(class), DB_INT(sequence),
	       DB_INT(state->wall_ms), DB_TEXT(actor.who), DB_TEXT(actor.from), DB_TEXT(action),
	       DB_TEXT(target), DB_TEXT(detail));
	if (sequence <= AUDIT_KEPT)
		return;
	uint64_t oldest =
		DB_NUMBER(&state->db, "SELECT id FROM audit WHERE class = ? AND sequence = ?",
			  DB_INT(class), DB_INT(sequence - AUDIT_KEPT));
	DB_RUN(&state->db, "DELETE FROM audit WHERE id = ?", DB_INT(oldest));
	counters->audit_dropped = MAX_OF(counters->audit_dropped, oldest);
}

#define SELECT_RECORDS "SELECT id, time, actor, source, action, target, detail FROM audit "

json_t *audit_read(struct state *state, uint64_t id, bool newest_first, size_t limit)
{
	static const char *const texts[] = {"actor", "source", "action", "target", "detail"};
	const char *sql =
		newest_first ? SELECT_RECORDS "WHERE id < ? AND id <= ? ORDER BY id DESC LIMIT ?"
			     : SELECT_RECORDS "WHERE id > ? AND id <= ? ORDER BY id LIMIT ?";
	/* While a staged change pauses, its records are in the table, but not counted. */
	sqlite3_stmt *rows = DB_QUERY(&state->db, sql, DB_INT(id),
				      DB_INT(state->counters.last_audit), DB_INT(limit));
	json_t *records = json_array();

	while (db_next(rows)) {
		json_t *record = json_pack("{so so}", "id", json_of_u64(db_int(rows, 0)), "time",
					   json_of_time(db_int(rows, 1)));

		for (int i = 0; i < (int)ARRAY_LEN(texts); i++)
			json_object_set_new(record, texts[i], json_of_text(db_text(rows, i + 2)));
		json_array_append_new(records, record);
	}
	return records;
}
