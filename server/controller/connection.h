/*
 * Carries a session over a socket. At most one write is queued, and input waits while it is, so a
 * host that does not read holds a bounded amount of memory and delays nobody else.
 */
#pragma once

#include "server/controller/session.h"

struct connection {
	uv_tcp_t tcp;
	struct session session;
	struct buf in;		 /* what has arrived and the session has not taken */
	struct secured *secured; /* NULL without TLS */
	bool requires_tls, heard;
	bool writing, reading, pumping, finishing;
	struct index *all;
	struct index_link link;
};

/* With its handle ready for uv_accept. Follow it with one of the other two. */
struct connection *connection_new(uv_loop_t *loop);
void connection_discard(struct connection *connection);
/* Set requires_tls first. The connection is in all, under its remote address, until it frees
 * itself. */
void connection_start(struct connection *connection, struct controller *controller,
		      struct index *all, const struct ip *remote, const struct endpoint *local);
