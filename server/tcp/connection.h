/*
 * Carries a session over a socket. At most one write is queued, and input waits while it is, so a
 * host that does not read holds a bounded amount of memory and delays nobody else.
 */
#pragma once

#include "server/controller/session.h"
#include "server/tcp/turn.h"

struct connections {
	struct index by_address; /* the remote one */
	struct turn turn;
};

struct connection {
	uv_tcp_t tcp;
	struct session session;
	struct buf in;		 /* what has arrived and the session has not taken */
	struct secured *secured; /* NULL without TLS */
	bool requires_tls, heard;
	bool writing, reading, pumping, finishing;
	struct connections *all;
	struct index_link link;
	struct list in_line;
};

void connections_init(struct connections *all, uv_loop_t *loop);
/* With its handle ready for uv_accept. Follow it with one of the other two. */
struct connection *connection_new(uv_loop_t *loop);
void connection_discard(struct connection *connection);
/* Set requires_tls first. The connection is in all until it frees itself. */
void connection_start(struct connection *connection, struct controller *controller,
		      struct connections *all, const struct ip *remote,
		      const struct endpoint *local);
