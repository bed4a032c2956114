/* What the NVMe sessions of one node share. */
#pragma once

#include "cluster/cluster.h"
#include "common/throttle.h"
#include "server/roster/cntlid.h"
#include "server/roster/lost_nodes.h"
#include "server/roster/roster.h"
#include "server/timeline/timeline.h"

/* Partial PDUs, transfers and uploads, over all connections. */
#define CONTROLLER_BUFFERED_MAX (256 * MIB)

struct controller {
	struct cluster *cluster;
	struct timeline *timeline; /* for the owner to set, if it keeps one */
	struct cntlids cntlids;
	struct roster roster;
	struct lost_nodes lost_nodes;
	struct list sessions;
	struct list suspects; /* sessions whose view may have changed */
	uv_idle_t raising;    /* while there are more of them than one turn takes */
	struct list waiting;  /* see waiting.h */
	uv_idle_t resuming;   /* the same for those */
	size_t buffered;
	struct throttle failures;
	struct cluster_watch watch;
	uv_timer_t sweep;
	uint64_t swept_ms;
	uint64_t stall_ms, stall_end_ms; /* the last one of this process */
};

void controller_init(struct controller *controller, struct cluster *cluster);
/* Ends every session. */
void controller_close(struct controller *controller);
/* For how long the process has stood still, if that ended just now; or else next to nothing. */
uint64_t controller_recent_stall_ms(const struct controller *controller);
/* Counts len more buffered bytes, unless that would exceed the limit. */
bool controller_reserve(struct controller *controller, size_t len);
/* Frees bytes that were counted. */
void controller_release(struct controller *controller, struct buf *bytes);
