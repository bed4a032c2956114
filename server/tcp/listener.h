/* The NVMe/TCP ports, and the sockets that carry sessions. */
#pragma once

#include "server/tcp/connection.h"

#define LISTENERS_MAX 16

struct listener_options {
	struct endpoint endpoints[LISTENERS_MAX];
	size_t count;	    /* 0: port 8009 on all addresses */
	size_t plain_count; /* those after these require TLS */
	size_t max_connections, max_per_address;
};

struct port {
	uv_tcp_t tcp;
	uv_idle_t turn;
	unsigned arrivals; /* in this turn of the loop */
	struct endpoint endpoint;
	bool dual_stack, requires_tls;
};

struct listener {
	struct controller *controller;
	struct listener_options options;
	struct port ports[LISTENERS_MAX];
	struct connections connections;
};

/* Binds every port. Connections are served once the loop runs. */
bool listener_open(struct listener *listener, uv_loop_t *loop, struct controller *controller,
		   const struct listener_options *options, struct error *error);
/* Fills in the node's listeners if it has none, and marks those that require TLS. A wildcard stands
 * for the machine's addresses of the moment. */
void listener_advertise(const struct listener *listener, struct node *node);
/* Stops accepting. */
void listener_close(struct listener *listener);
