/* The timer behind all that a node does unasked, which submits one command at a time. */
#pragma once

#include "cluster/cluster.h"

void maintenance_init(struct cluster *cluster);
/* Takes command. The node is busy until its outcome. done, unless NULL, is given the cluster. */
void maintenance_step(struct cluster *cluster, struct buf command, proposal_done done);
void maintenance_leader_changed(struct cluster *cluster);
/* Stops serving at once, and the loop shortly after. */
void maintenance_leave(struct cluster *cluster, enum life how);
