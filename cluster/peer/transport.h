/*
 * The peer port. It sorts incoming links by their hello, and carries Raft's messages: on one stream
 * to each node, and one from each. A message for a node without a stream is lost, as Raft allows.
 */
#pragma once

#include "cluster/peer/link.h"
#include "cluster/peer/protocol.h"
#include "cluster/peer/raft_wire.h"

#define STREAMS_MAX 16

struct transport;

struct transport_handler {
	/* Takes over a mesh or join link: sets its handler, or closes it. */
	void (*adopt)(struct transport *transport, struct link *link, const struct hello *hello);
	/* Takes what the message owns. */
	void (*deliver)(struct transport *transport, struct raft_message *message);
	/* More of a long message has come from that node, or has left for it. */
	void (*arriving)(struct transport *transport, uint64_t id, const char *address);
	void (*leaving)(struct transport *transport, uint64_t id);
	/* Whatever was sent to that node so far may have been lost. */
	void (*broken)(struct transport *transport, uint64_t id);
};

struct raft_stream {
	struct transport *transport;
	uint64_t id; /* 0 in a free place */
	struct peer_address address;
	struct link *link;
	struct list queue; /* of the bytes that wait for the link to drain */
	uint64_t next_dial_ms, wanted_ms, up_ms;
};

struct transport {
	/* Set before transport_init. hello is what this node says of itself, and may change. */
	const struct transport_handler *handler;
	struct hello hello;

	struct links links;
	uv_tcp_t listener;
	struct raft_stream streams[STREAMS_MAX];
	bool suspended;
};

/* Takes a listening socket. */
void transport_init(struct transport *transport, uv_loop_t *loop, int listener);
/* The first thing to send on a link that this node dialled. */
void transport_greet(struct transport *transport, struct link *link, enum channel channel,
		     uint64_t to);
/* While suspended, there are no links. */
void transport_suspend(struct transport *transport, bool suspended);

/* Keeps a stream to the node open for some seconds, and dials it if it is down. */
struct raft_stream *transport_stream(struct transport *transport, uint64_t id, const char *address);
/* Takes a message, and the image that follows it. That is empty but for a snapshot. */
void raft_stream_send(struct raft_stream *stream, struct buf *message, struct buf *image);
/* Gives up the stream's link and all that waits for it. */
void raft_stream_break(struct raft_stream *stream);
/* On a timer: closes the streams that nobody has wanted lately. */
void transport_tidy(struct transport *transport);
