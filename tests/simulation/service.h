/* What a machine's service thread does: it applies the log to its model, and writes for a client.
 */
#pragma once

#include "tests/simulation/node.h"

void service_open(struct machine *machine);
/* Makes an empty one, which takes long, unless a snapshot has brought one. */
void service_need_model(struct machine *machine);
void service_close(struct machine *machine);
void service_apply(struct replica *replica, raft_index index, struct reader bytes);
void service_restore(struct replica *replica, struct buf *image);
/* On the timer. */
void service_tick(struct machine *machine);
/* After every event: sends what it has to the leader. */
void service_advance(struct machine *machine);
