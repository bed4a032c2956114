/* Which views a change to an entry or a zone reaches. It stamps those and no others. */
#pragma once

#include "store/views/view.h"

/* The observers of the registry, of the Zoning database and of who is admitted. context is the
 * struct views. */
void impact_entry(void *context, const struct entry *entry, bool moved);
void impact_zone(void *context, const struct group *group, const struct stored_zone *before,
		 struct stored_zone *after);
void impact_admission(void *context, const char *nqn);

/* Appends the active zones that give other paths with that registrant admitted than without. */
void impact_zones_of_registrant(const struct views *views, const char *nqn, struct vec *zones);
