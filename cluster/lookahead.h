/*
 * While a fiber has the model, for seconds if a ZoneGroup is large, committed entries wait. This
 * reads on through them. It tells this node's proposals that they are in the log, and those
 * registrations that cannot fail (store/ahead.h) that they have succeeded.
 */
#pragma once

#include "cluster/consensus/mailbox.h"
#include "store/ahead.h"

struct cluster;

struct lookahead {
	bool active;
	uint64_t since_ms;
	struct ahead ahead;
	const struct mail *last; /* that it has read; NULL for none */
};

/* On the fiber, around each piece of its work. */
void lookahead_begin(struct cluster *cluster);
void lookahead_end(struct cluster *cluster);
/* Off the fiber, while it pauses: reads the mail that has come. */
void lookahead_advance(struct cluster *cluster);
