/* Group commit: one entry is in flight, and the next holds everything that queued behind it. */
#pragma once

#include "cluster/consensus/thread.h"

/* Queues an item if this node leads, and otherwise drops it: its sender retries. Takes item. */
void commits_offer(struct consensus *consensus, struct buf *item);
/* Once a turn: tells followers what has committed, and submits the next entry. */
void commits_pump(struct consensus *consensus);
/* Fills in the part of the state machine that libraft applies entries to. */
void commits_init(struct consensus *consensus);
