/*
 * This node's part of the hosts' timelines: what happened on its own connections. None of it goes
 * through Raft. Other nodes ask for it with TOPIC_TIMELINE.
 */
#pragma once

#include "cluster/cluster.h"
#include "server/timeline/journal.h"

struct timeline {
	struct cluster *cluster;
	struct tracks tracks;
	struct journal journal;
	uv_timer_t watch;
	uint16_t nodes_up; /* by slot */
	uint64_t touched_ms;
};

/* timeline must stay where it is, for the life of the process. */
void timeline_open(struct timeline *timeline, struct cluster *cluster);
/* Gives the event its time. Does nothing if timeline is NULL. */
void timeline_note(struct timeline *timeline, const char *nqn, struct timeline_event event);
void timeline_close(struct timeline *timeline);
