#include "store/access/rotation.h"

#include "common/text.h"
#include "store/state/audit.h"

bool rotation_key(struct state *state, char key[SECRET_TEXT_SIZE])
{
	sqlite3_stmt *rows = db_query(&state->db, "SELECT key FROM rotation", NULL);

	key[0] = 0;
	while (db_next(rows))
		text_copy(key, SECRET_TEXT_SIZE, db_text(rows, 0));
	return key[0];
}

unsigned rotation_step_of(struct state *state, uint64_t node)
{
	return (unsigned)DB_NUMBER(&state->db, "SELECT step FROM rotation_steps WHERE node = ?",
				   DB_INT(node));
}

void rotation_clear(struct state *state)
{
	db_script(&state->db, "DELETE FROM rotation; DELETE FROM rotation_steps");
}

struct buf rotation_begin_command(struct actor actor, const char *key)
{
	struct buf out = command_begin(COMMAND_ROTATION_BEGIN, actor);

	buf_str(&out, key);
	return out;
}

bool rotation_apply_begin(struct state *state, struct command *command, struct outcome *outcome)
{
	const char *key = reader_str(&command->body);
	char pending[SECRET_TEXT_SIZE];

	command->body.failed |= strlen(key) != SECRET_TEXT_SIZE - 1;
	if (!command_complete(command, outcome))
		return false;
	if (rotation_key(state, pending))
		return REFUSE(outcome, OUTCOME_CONFLICT,
			      "the key is being changed already; that ends once every node is up");
	DB_RUN(&state->db, "INSERT INTO rotation VALUES (?)", DB_TEXT(key));
	audit_write(state, command->actor, "key.rotate", "", "%s", "");
	return true;
}

struct buf rotation_step_command(const char *key, uint64_t node, enum rotation_step step)
{
	struct buf out = command_begin(COMMAND_ROTATION_STEP, ACTOR_SELF);

	buf_str(&out, key);
	buf_u64(&out, node);
	buf_u8(&out, (uint8_t)step);
	return out;
}

bool rotation_apply_step(struct state *state, struct command *command, struct outcome *outcome)
{
	const char *key = reader_str(&command->body);
	uint64_t node = reader_u64(&command->body);
	uint8_t step = reader_u8(&command->body);
	char pending[SECRET_TEXT_SIZE];

	if (!command_complete(command, outcome) || !rotation_key(state, pending) ||
	    strcmp(pending, key) != 0 || step <= rotation_step_of(state, node))
		return false;
	if (step == ROTATION_DONE) {
		rotation_clear(state);
		audit_write(state, command->actor, "key.rotated", "", "%s", "");
	} else {
		DB_RUN(&state->db, "REPLACE INTO rotation_steps VALUES (?, ?)", DB_INT(node),
		       DB_INT(step));
	}
	return true;
}
