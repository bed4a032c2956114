/* What a node that is not ready waits for. */
#pragma once

#include "cluster/cluster.h"

/* A sentence that begins with the node's name. */
void waiting_explain(const struct cluster *cluster, struct error *why);
