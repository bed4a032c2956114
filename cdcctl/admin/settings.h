/* cdcctl settings set. */
#pragma once

#include "cdcctl/base/command.h"

/*
 * For a body that has KEY+ or KEY-, from KEY+=ITEM and KEY-=ITEM: reads the settings, puts the
 * whole list in its place, and binds the request to what was read.
 */
bool settings_edit_lists(struct invocation *invocation, struct error *error);
