/* Replaces the entries of a pull DDC with those of its latest log, touching only what differs. */
#pragma once

#include "store/registry/ddcs.h"

/* Whether a DDC that has held entries may have wanted. */
bool pulled_check_room(const struct registry *registry, size_t held, size_t wanted,
		       struct outcome *outcome);
/* The rest of the command's body is the records. */
bool pulled_replace(struct registry *registry, const struct ddc *ddc, struct command *command,
		    struct outcome *outcome);
