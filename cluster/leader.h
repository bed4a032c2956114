/*
 * What the leader does unasked: it turns the passing of time and the silence of other nodes into
 * commands.
 */
#pragma once

#include "cluster/cluster.h"

/* Submits at most one step. */
void leader_advance(struct cluster *cluster);
