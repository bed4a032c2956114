/* From a node's start until it gives pages: it catches up and announces itself, or serves alone. */
#pragma once

#include "cluster/cluster.h"

/* Takes the next step that is due, if any. Call it after each change, and on a timer. */
void startup_advance(struct cluster *cluster);
/* It has found no leader, and has in its model all that it knows was committed. */
bool startup_has_own_state(struct cluster *cluster);
