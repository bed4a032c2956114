/* Takes the commands of cluster_submit to the consensus thread, those of one turn together. */
#pragma once

#include "cluster/cluster.h"

void submit_init(struct cluster *cluster);
