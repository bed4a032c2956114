/* Which views a change to an entry or a zone reaches. It stamps those and no others. */
#pragma once

#include "store/views/view.h"

/* The observers of the registry and of the Zoning database. context is the struct views. */
void impact_entry(void *context, const struct entry *entry, bool moved);
void impact_zone(void *context, const struct group *group, const struct stored_zone *before,
		 struct stored_zone *after);
