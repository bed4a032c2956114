/*
 * The peer port. It sorts incoming links by their hello, and is libraft's transport: the library
 * wants plain streams, so each of its links is bridged to one end of a socket pair.
 */
#pragma once

#include "cluster/consensus/libraft.h"
#include "cluster/peer/link.h"
#include "cluster/peer/protocol.h"

struct transport {
	/* Takes over a mesh or join link: sets its handler, or closes it. */
	void (*adopt)(struct transport *transport, struct link *link, const struct hello *hello);

	struct raft_uv_transport raft;
	struct links links;
	uv_tcp_t listener;
	raft_uv_accept_cb accept;
	uint64_t id;
	char address[PEER_ADDRESS_SIZE];
	bool suspended;
};

/* Takes a listening socket. Accepts nothing until Raft has started. */
void transport_init(struct transport *transport, uv_loop_t *loop, int listener);
/* The first thing to send on a link that this node dialled. */
void transport_greet(struct transport *transport, struct link *link, enum channel channel,
		     uint64_t to);
/* While suspended, there are no links. */
void transport_suspend(struct transport *transport, bool suspended);
