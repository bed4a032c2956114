/* The short-lived tokens of people who have signed in. One person may have several. */
#pragma once

#include "store/access/tokens.h"

/* Gives token its role and scope from the setting directory_groups. False if groups has none. */
bool sign_ins_map_groups(const struct settings *settings, const json_t *groups,
			 struct token *token);
struct buf sign_ins_add_command(struct actor actor, const struct token *token);
struct buf sign_ins_end_command(struct actor actor, const struct token *token);
bool sign_ins_apply_add(struct state *state, struct command *command, struct outcome *outcome);
bool sign_ins_apply_end(struct state *state, struct command *command, struct outcome *outcome);
