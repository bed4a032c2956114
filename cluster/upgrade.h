/* When the feature level rises. Only the leader raises it. */
#pragma once

#include "cluster/cluster.h"

/* Also gives the node the version that it announces. */
void upgrade_init(struct cluster *cluster);
/* Whether the state is new enough for this release to serve it. */
bool upgrade_allows_serving(const struct cluster *cluster);
/* The next two return whether they have submitted a step. A new cluster starts at the top. */
bool upgrade_before_founding(struct cluster *cluster);
/* For a node that has announced itself: it takes the steps that need no other node's word. */
bool upgrade_before_serving(struct cluster *cluster);
/* For a node that is ready. */
void upgrade_advance(struct cluster *cluster);
