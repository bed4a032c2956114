/*
 * What a node does unasked: it catches up and announces itself, watches its disk and, while it
 * leads, turns the passing of time and the silence of other nodes into commands.
 */
#pragma once

#include "cluster/cluster.h"

void upkeep_init(struct cluster *cluster);
/* Takes the next step that is due, if any. */
void upkeep_advance(struct cluster *cluster);
void upkeep_leader_changed(struct cluster *cluster);
/* Stops serving at once, and the loop shortly after. */
void upkeep_removed(struct cluster *cluster);
