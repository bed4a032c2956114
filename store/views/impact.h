/* Which views a change to an entry or a zone reaches. It stamps those and no others. */
#pragma once

#include "store/model.h"

/* Call while the entry is in the registry. moved: it arrives or leaves, as against a new flag. */
void impact_entry(struct model *model, const struct entry *entry, bool moved);
/* Call when the zone before gives way to after. Either may be NULL. */
void impact_zone(struct model *model, const struct active_zone *before, struct active_zone *after);
