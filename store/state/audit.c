#include "store/state/audit.h"

#include <stdarg.h>
#include <stdio.h>

enum audit_class audit_class_of(struct actor actor)
{
	return strncmp(actor.who, ACTOR_NVME_PREFIX, strlen(ACTOR_NVME_PREFIX)) == 0 ? AUDIT_FABRIC
										     : AUDIT_ADMIN;
}

void audit_write_whole(struct state *state, struct actor actor, const char *action,
		       const char *target, const char *detail)
{
	if (state->stage.preview)
		return;

	struct counters *counters = &state->counters;
	enum audit_class class = audit_class_of(actor);
	uint64_t sequence = ++counters->audit_written[class];

	counters->last_audit++;
	DB_RUN(&state->db,
	       "INSERT INTO audit (id, class, sequence, time, actor, source, action, target, "
	       "detail)"
	       " VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)",
	       DB_INT(counters->last_audit), DB_INT(class), DB_INT(sequence),
	       DB_INT(state->wall_ms), DB_TEXT(actor.who), DB_TEXT(actor.from), DB_TEXT(action),
	       DB_TEXT(target), DB_TEXT(detail));
	if (actor.comment && actor.comment[0])
		DB_RUN(&state->db, "UPDATE audit SET comment = ? WHERE id = ?",
		       DB_TEXT(actor.comment), DB_INT(counters->last_audit));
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
