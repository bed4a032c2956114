/* A node that is not ready: what it waits for, and whether it knows anything meanwhile. */
#pragma once

#include "cluster/cluster.h"

/* A sentence that begins with the node's name. */
void waiting_explain(const struct cluster *cluster, struct error *why);
/* It has started, found no leader, and has in its model all that it knows was committed. */
bool waiting_has_own_state(struct cluster *cluster);
