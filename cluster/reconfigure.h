/* Moves leadership or removes a node, from any node, by asking the leader until it is done. */
#pragma once

#include "cluster/cluster.h"

/* name may be NULL, for the best-placed other voter. done may be NULL. */
void reconfigure_transfer(struct cluster *cluster, const char *name, proposal_done done,
			  void *context);
void reconfigure_remove(struct cluster *cluster, const char *name, proposal_done done,
			void *context);
