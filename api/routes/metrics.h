/* /metrics: the gauges that are read off the state, then everything that modules count. */
#pragma once

#include "cluster/cluster.h"

void metrics_write(struct buf *out, struct cluster *cluster);
