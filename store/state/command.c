#include "store/state/command.h"

#include "store/state/level.h"

struct buf command_begin(enum command_type type, struct actor actor)
{
	struct buf out = {0};

	buf_u8(&out, COMMAND_VERSION);
	buf_u8(&out, (uint8_t)type);
	buf_str(&out, actor.who);
	buf_str(&out, actor.from);
	return out;
}

bool command_decode(struct command *command, struct reader bytes)
{
	uint8_t version = reader_u8(&bytes), type = reader_u8(&bytes);

	command->type = (enum command_type)type;
	command->actor.who = reader_str(&bytes);
	command->actor.from = reader_str(&bytes);
	command->actor.comment = NULL;
	command->body = bytes;
	if (type == COMMAND_RAISE_LEVEL && reader_u8(&bytes) > LEVEL_MAX)
		return false;
	return version <= COMMAND_VERSION && type < COMMAND_TYPES;
}

void outcome_clear(struct outcome *outcome)
{
	outcome->code = OUTCOME_OK;
	outcome->error.text[0] = 0;
	outcome->created = outcome->undecided = false;
	outcome->data = NULL;
}

void outcome_free(struct outcome *outcome)
{
	json_decref(outcome->data);
	outcome->data = NULL;
}
