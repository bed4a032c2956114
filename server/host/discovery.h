/* Reads a controller's Discovery log, again and again until it has one version of it whole. */
#pragma once

#include "server/host/host.h"
#include "server/wire/log_parser.h"

/* The owner's memory, zeroed for each connection. */
struct discovery {
	uint8_t lid; /* of another log with the layout of 70h, or 0 */
	/* The options to ask for. Those that turn out not to work are dropped. */
	unsigned lsp;
	bool no_offsets;       /* it has turned out that the log must be read in one transfer */
	struct log_parser log; /* once it is read, has its GENCTR */

	/* Private. */
	struct host *host;
	void (*done)(void *owner);
	unsigned tries;
	uint64_t tried_genctr; /* of the attempt before this one */
};

/*
 * host is ready and idle. Ends with done, which is given the host's owner, or with host_fail. What
 * sink has taken is a whole log only in the first case.
 */
void discovery_read(struct discovery *discovery, struct host *host, struct log_sink sink,
		    void (*done)(void *owner));
void discovery_free(struct discovery *discovery);
