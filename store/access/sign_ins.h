/* The short-lived tokens of people who have signed in. One person may have several. */
#pragma once

#include "store/access/tokens.h"

/*
 * Gives token its role and scope from the setting directory_groups. groups is a set of what fold
 * makes of each, as a new string. False if none of them is in the setting.
 */
bool sign_ins_map_groups(const struct settings *settings, const json_t *groups,
			 char *(*fold)(const char *group), struct token *token);
struct buf sign_ins_add_command(struct actor actor, const struct token *token);
struct buf sign_ins_end_command(struct actor actor, const struct token *token);
bool sign_ins_apply_add(struct state *state, struct command *command, struct outcome *outcome);
bool sign_ins_apply_end(struct state *state, struct command *command, struct outcome *outcome);
