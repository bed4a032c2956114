/* Hands one command to the parts of the model that it concerns. */
#pragma once

#include "store/model.h"

/* Overwrites outcome. The command gets a revision if it changes anything. It is not guarded here.
 */
void apply_command(struct model *model, struct command *command, struct outcome *outcome);
/* For a zoning command that was dropped: even a refused one ends the locks whose time is up. */
void apply_lock_expiry(struct model *model);
