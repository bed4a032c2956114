/*
 * Decides when entries that a DDC's log has lost are really withdrawn.
 *
 * Linux's target drops its subsystems one by one before it closes the port, and opens the port
 * with the first one when it starts. Hosts disconnect from what leaves their page, so a log that
 * lacks entries is believed only once it has stayed that way, with the DDC still answering.
 */
#pragma once

#include "common/mem.h"

struct removals {
	bool restarted; /* the DDC was away, and no log of its has been believed since */
	size_t held;	/* the entries that are missing, while the log is not believed */
	uint64_t since_ms, changed_ms;
};

/*
 * For a log that lacks some published entries and has some new ones: 0 to believe it, or else the
 * time at which to read it again. grace_ms is how long a DDC that has restarted is given.
 */
uint64_t removals_hold(struct removals *removals, size_t missing, size_t added, uint64_t now_ms,
		       uint64_t grace_ms);
/* failures counts the connections that have failed in a row. */
void removals_interrupt(struct removals *removals, unsigned failures);
