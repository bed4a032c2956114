#include "store/state/sessions.h"

/* A command is retried for seconds, and this many restarts take far longer. */
#define SESSIONS_KEPT 256

uint64_t sessions_last(struct state *state, uint64_t session)
{
	return DB_NUMBER(&state->db, "SELECT sequence FROM sessions WHERE id = ?", DB_INT(session));
}

bool sessions_admit(struct state *state, uint64_t session, uint64_t sequence)
{
	uint64_t last = sessions_last(state, session);

	if (sequence <= last)
		return false;
	DB_RUN(&state->db, "REPLACE INTO sessions VALUES (?, ?, ?)", DB_INT(session),
	       DB_INT(sequence), DB_INT(state->counters.applied_index));
	if (last == 0)
		DB_RUN(&state->db,
		       "DELETE FROM sessions WHERE id IN (SELECT id FROM sessions"
		       " ORDER BY applied_index DESC, id LIMIT -1 OFFSET ?)",
		       DB_INT(SESSIONS_KEPT));
	return true;
}
