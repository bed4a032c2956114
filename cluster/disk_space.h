/*
 * Below its limit a node refuses writes and gives up leading. Below a quarter of that it stops
 * following the log, which leaves room for the state that it serves hosts from.
 */
#pragma once

#include "cluster/cluster.h"

void disk_space_check(struct cluster *cluster);
/* Whether that much more could be stored without the disk being low. */
bool disk_space_suffices(const struct cluster *cluster, uint64_t bytes);
