/* The command that puts one NQN in another's place: in aliases, in zones, and under its name. */
#pragma once

#include "store/model.h"

/* token_hash is that of the Lock-Token, or NULL. */
struct buf replace_command(struct actor actor, const char *old, const char *new,
			   const uint8_t *token_hash);
bool replace_apply(struct model *model, struct command *command, struct outcome *outcome);
