/*
 * One connection between nodes: TLS 1.3 with the cluster key as its pre-shared key. It carries
 * frames (u32 length, u8 type, payload) until its owner switches it to raw bytes. A link that does
 * not finish its handshake, or stops draining, is dropped.
 */
#pragma once

#include <uv.h>

#include "cluster/peer/resolver.h"
#include "common/secret.h"
#include "common/tls.h"

#define REDIAL_MS 50
/* Soon enough for a node that was wiped to notice these calls before it founds a new cluster. */
#define REDIAL_WRONG_KEY_MS 200

struct link;

/* Any callback may close the link. Only down is required. */
struct link_handler {
	void (*up)(struct link *link);
	void (*frame)(struct link *link, uint8_t type, struct reader payload);
	/* If set, it gets everything that arrives, and frame nothing. */
	void (*bytes)(struct link *link, struct reader bytes);
	void (*drained)(struct link *link);
	/* The link closes after this. wrong_key: TLS itself refused. */
	void (*down)(struct link *link, bool wrong_key);
};

#define LINK_IDENTITY_SIZE 24

/* The identity tells the other end which key is meant. */
struct link_key {
	char identity[LINK_IDENTITY_SIZE];
	uint8_t bytes[TLS_KEY_SIZE];
};

/* All the links of a node. */
struct links {
	uv_loop_t *loop;
	struct link_key keys[3]; /* the first to dial with */
	size_t key_count;
	struct list open, strangers; /* strangers dialled us and have not proved the key yet */
	size_t stranger_count;
	/* Calls by cdcd nodes that took this one for another, or had the key of another cluster. */
	unsigned misdialled;
	uint64_t next_warning_ms;
	struct resolver resolver;
	uv_timer_t timer;
};

struct link {
	/* The owner's; it may change them at any time. */
	const struct link_handler *handler;
	void *owner;

	struct links *links;
	uv_tcp_t tcp;
	uv_connect_t connect;
	struct tls tls;
	char identity[LINK_IDENTITY_SIZE];
	struct endpoint remote;
	struct host_port dialled;
	size_t address_count; /* of dialled */
	bool established, stranger, closed;
	struct buf in;
	uint64_t progress_ms;
	size_t last_backlog;
	struct list entry;
};

void links_init(struct links *links, uv_loop_t *loop);
/* Strings, of which the first is dialled with. Links that were made with any other key are dropped.
 */
void links_set_keys(struct links *links, const struct buf *keys);
/* Drops every link, with its down callback. */
void links_drop_all(struct links *links);

/* Both report through the handler, and never before they return. */
struct link *link_dial(struct links *links, const struct host_port *to,
		       const struct link_handler *handler, void *owner);
void link_accept(struct links *links, uv_stream_t *listener, const struct link_handler *handler,
		 void *owner);
/* For an established link. A failure shows as a later down. */
void link_send_bytes(struct link *link, struct reader bytes);
void link_send_frame(struct link *link, uint8_t type, struct reader head, struct reader body);
size_t link_backlog(const struct link *link);
/* No callback follows. The link's memory lasts until the end of the loop's turn. */
void link_close(struct link *link);
