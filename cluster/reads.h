/*
 * Reads that must see every acknowledged write. They wait for a barrier, which is a command that
 * does nothing. All that came before one was sent share it.
 */
#pragma once

#include "cluster/cluster.h"

void reads_init(struct cluster *cluster);
/* Fails those that have waited too long at now, a time of the loop. */
void reads_expire(struct cluster *cluster, uint64_t now);
/* Whether any has passed its barrier, and waits for reads_deliver. */
bool reads_are_cleared(const struct cluster *cluster);
/* Between transactions: runs those that are cleared or have failed. */
void reads_deliver(struct cluster *cluster);
