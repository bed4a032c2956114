#include "store/state/sessions.h"

/* A command is retried for seconds, and this many restarts take far longer. */
#define SESSIONS_KEPT 256

uint64_t sessions_last(struct state *state, uint64_t session)
{
	if (session == state->last_request.session)
		return state->last_request.sequence;
	return DB_NUMBER(&state->db, "SELECT sequence FROM sessions WHERE id = ?", DB_INT(session));
}

void sessions_save(struct state *state)
{
	struct last_request *last = &state->last_request;

	if (last->unsaved)
		DB_RUN(&state->db, "REPLACE INTO sessions VALUES (?, ?, ?)", DB_INT(last->session),
		       DB_INT(last->sequence), DB_INT(last->applied_index));
	last->unsaved = false;
}

bool sessions_admit(struct state *state, uint64_t session, uint64_t sequence)
{
	uint64_t last = sessions_last(state, session);

	if (sequence <= last)
		return false;
	if (session != state->last_request.session)
		sessions_save(state);
	state->last_request =
		(struct last_request){session, sequence, state->counters.applied_index, true};
	if (last)
		return true;
	sessions_save(state);
	DB_RUN(&state->db,
	       "DELETE FROM sessions WHERE id IN (SELECT id FROM sessions"
	       " ORDER BY applied_index DESC, id LIMIT -1 OFFSET ?)",
	       DB_INT(SESSIONS_KEPT));
	return true;
}
