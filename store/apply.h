/* Hands one command to the parts of the model that it concerns. */
#pragma once

#include "store/model.h"

/* Overwrites outcome. The command gets a revision if it changes anything. It is not guarded here.
 */
void apply_command(struct model *model, struct command *command, struct outcome *outcome);
/* For a zoning command that was dropped: even a refused one ends the locks whose time is up. */
void apply_lock_expiry(struct model *model);

/* For the table of commands: those that concern several parts of the model. */
typedef bool command_applier(struct model *model, struct command *command, struct outcome *outcome);
command_applier apply_nothing, apply_found, apply_resume, apply_tick, apply_settings;
command_applier apply_node_announce, apply_node_grow, apply_node_lost, apply_node_remove;
command_applier apply_node_away, apply_node_back, apply_registration;
command_applier apply_agent_report, apply_agent_approve, apply_agent_remove;
