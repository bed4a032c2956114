/*
 * What a node does unasked: it catches up and announces itself, watches its disk and, while it
 * leads, turns the passing of time and the silence of other nodes into commands.
 */
#pragma once

#include "cluster/cluster.h"

void maintenance_init(struct cluster *cluster);
/* Takes the next step that is due, if any. */
void maintenance_advance(struct cluster *cluster);
void maintenance_leader_changed(struct cluster *cluster);
/* Stops serving at once, and the loop shortly after. */
void maintenance_removed(struct cluster *cluster);
