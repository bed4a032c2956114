#include "store/state/audit.h"

#include <stdarg.h>
#include <stdio.h>

enum audit_class audit_class_of(struct actor actor)
{
	return strncmp(actor.who, ACTOR_NVME_PREFIX, strlen(ACTOR_NVME_PREFIX)) == 0 ? AUDIT_FABRIC
										     : AUDIT_ADMIN;
}

static void write_record(struct state *state, struct actor actor, enum audit_class class,
			 const char *action, const char *target, const char *detail)
{
	if (state->stage.actions && strcmp(action, "lock.expire") != 0)
		json_array_append_new(state->stage.actions,
				      json_pack("{ss so so}", "action", action, "target",
						json_of_text(target), "detail",
						json_of_text(detail)));
	if (state->stage.preview)
		return;

	struct counters *counters = &state->counters;
	const char *comment = actor.comment ? actor.comment : "";
	uint64_t id = ++counters->last_audit, sequence = ++counters->audit_written[class],
		 size = AUDIT_RECORD_OVERHEAD + strlen(actor.who) + strlen(actor.from) +
			strlen(action) + strlen(target) + strlen(detail) + strlen(comment);

#define INTO "INSERT INTO audit (id, class, sequence, time, actor, source, action, target, detail"
#define VALUES                                                                                     \
	DB_INT(id), DB_INT(class), DB_INT(sequence), DB_INT(state->wall_ms), DB_TEXT(actor.who),   \
		DB_TEXT(actor.from), DB_TEXT(action), DB_TEXT(target), DB_TEXT(detail)
	if (state->old.audit_by_count) {
		DB_RUN(&state->db, INTO ") VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)", VALUES);
	} else {
		DB_RUN(&state->db, INTO ", clock, size) VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
		       VALUES, DB_INT(counters->clock), DB_INT(size));
		counters->audit_bytes[class] += size;
	}
	if (comment[0])
		DB_RUN(&state->db, "UPDATE audit SET comment = ? WHERE id = ?", DB_TEXT(comment),
		       DB_INT(id));
}

void audit_write_whole(struct state *state, struct actor actor, const char *action,
		       const char *target, const char *detail)
{
	write_record(state, actor, audit_class_of(actor), action, target, detail);
}

void audit_write_of_fabric(struct state *state, const char *action, const char *target,
			   const char *detail)
{
	write_record(state, ACTOR_SELF, AUDIT_FABRIC, action, target, detail);
}

void audit_write(struct state *state, struct actor actor, const char *action, const char *target,
		 const char *format, ...)
{
	char detail[1024];
	va_list args;

	va_start(args, format);
	vsnprintf(detail, sizeof(detail), format, args);
	va_end(args);
	audit_write_whole(state, actor, action, target, detail);
}

uint64_t audit_expired(const struct state *state, enum audit_class class)
{
	return MAX_OF(state->counters.audit_written[class], AUDIT_KEPT) - AUDIT_KEPT;
}

void audit_trim(struct state *state)
{
	struct counters *counters = &state->counters;

	if (!state->old.audit_by_count)
		return;
	for (enum audit_class class = 0; class < AUDIT_CLASSES; class ++) {
		uint64_t expired = audit_expired(state, class);

		if (!expired || counters->audit_written[class] == state->saved.audit_written[class])
			continue;
		uint64_t id = DB_NUMBER(&state->db,
					"SELECT id FROM audit WHERE class = ? AND sequence = ?",
					DB_INT(class), DB_INT(expired));
		DB_RUN(&state->db, "DELETE FROM audit WHERE class = ? AND sequence <= ?",
		       DB_INT(class), DB_INT(expired));
		counters->audit_dropped = MAX_OF(counters->audit_dropped, id);
	}
}
