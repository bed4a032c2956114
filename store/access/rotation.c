#include "store/access/rotation.h"

#include "common/text.h"

bool rotation_key(struct model *model, char key[SECRET_TEXT_SIZE])
{
	sqlite3_stmt *rows = db_query(&model->db, "SELECT key FROM rotation", NULL);

	key[0] = 0;
	while (db_next(rows))
		text_copy(key, SECRET_TEXT_SIZE, db_text(rows, 0));
	return key[0];
}

unsigned rotation_step_of(struct model *model, uint64_t node)
{
	return (unsigned)DB_NUMBER(&model->db, "SELECT step FROM rotation_steps WHERE node = ?",
				   DB_INT(node));
}

void rotation_clear(struct model *model)
{
	db_script(&model->db, "DELETE FROM rotation; DELETE FROM rotation_steps");
}

struct buf rotation_begin_command(struct actor actor, const char *key)
{
	struct buf out = command_begin(COMMAND_ROTATION_BEGIN, actor);

	buf_str(&out, key);
	return out;
}

bool rotation_apply_begin(struct model *model, struct command *command, struct outcome *outcome)
{
	const char *key = reader_str(&command->body);
	char pending[SECRET_TEXT_SIZE];

	command->body.failed |= strlen(key) != SECRET_TEXT_SIZE - 1;
	if (!command_complete(command, outcome))
		return false;
	if (rotation_key(model, pending))
		return REFUSE(outcome, OUTCOME_CONFLICT,
			      "the key is being changed already; that ends once every node is up");
	DB_RUN(&model->db, "INSERT INTO rotation VALUES (?)", DB_TEXT(key));
	audit_write(model, command->actor, "key.rotate", "", "%s", "");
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

bool rotation_apply_step(struct model *model, struct command *command, struct outcome *outcome)
{
	const char *key = reader_str(&command->body);
	uint64_t node = reader_u64(&command->body);
	uint8_t step = reader_u8(&command->body);
	char pending[SECRET_TEXT_SIZE];

	if (!command_complete(command, outcome) || !rotation_key(model, pending) ||
	    strcmp(pending, key) != 0 || step <= rotation_step_of(model, node))
		return false;
	if (step == ROTATION_DONE) {
		rotation_clear(model);
		audit_write(model, command->actor, "key.rotated", "", "%s", "");
	} else {
		DB_RUN(&model->db, "REPLACE INTO rotation_steps VALUES (?, ?)", DB_INT(node),
		       DB_INT(step));
	}
	return true;
}
