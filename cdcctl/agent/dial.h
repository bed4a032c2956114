/*
 * Finds a node of the CDC that answers. It dials them in turn without waiting for the one before,
 * since a silent node would cost as long as a host waits between two reconnects.
 */
#pragma once

#include "cdcctl/base/nvme_client.h"

/* It must stay in place while it is open. */
struct dialer {
	struct nvme_client client;
	struct host_options options;
	struct vec nodes;
	const char *node; /* as it was given, once connected */

	/* Private. */
	const struct invocation *invocation;
	char *list;
	size_t turn;
	uint64_t next_ms; /* before which no further node is dialled */
	uv_timer_t alarm;
};

/* list has addresses or names, with commas. error is the client's. Close it after a failure too. */
bool dial_open(struct dialer *dialer, const struct invocation *invocation, const char *list,
	       bool needs_name, struct error *error);
void dial_close(struct dialer *dialer);

/*
 * False after limit_ms, or once every node has failed. Nodes that have yet to answer stay dialled
 * for the next call.
 */
bool dial_connect(struct dialer *dialer, uint64_t limit_ms);
/* Ends the connection, and every attempt. The node that it had is dialled last. */
void dial_hang_up(struct dialer *dialer);
/* Runs the loop until something happens, or until then. */
void dial_wait(struct dialer *dialer, uint64_t until_ms);
