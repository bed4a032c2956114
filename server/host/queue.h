/*
 * The CDC as an NVMe/TCP host: one admin queue. It keeps the connection alive and an event request
 * outstanding by itself, and runs one other command at a time for its owner.
 */
#pragma once

#include <uv.h>

#include "common/addr.h"
#include "common/tls.h"
#include "server/wire/pdu.h"

#define INITIATOR_KATO_MS 15000

struct completion {
	unsigned status; /* as STATUS_CAUSE gives it */
	uint32_t result;
	struct reader data; /* all that was asked for, after a success; borrowed */
};

typedef void (*initiator_done)(void *owner, const struct completion *completion);

/* A callback may close the initiator. None runs during a call from the owner. */
struct initiator_handler {
	void (*initialized)(void *owner);
	void (*event)(void *owner, const struct completion *completion);
	/* The initiator is closed by then. */
	void (*failed)(void *owner, const char *why);
};

enum slot_use {
	SLOT_COMMAND,
	SLOT_KEEP_ALIVE,
	SLOT_EVENT,
	SLOTS
};

struct slot {
	bool busy, writes;
	uint16_t cid;
	uint64_t sent_ms;
	struct buf data;
	size_t len, moved;
	initiator_done done;
};

struct initiator {
	const struct initiator_handler *handler;
	void *owner;
	uv_tcp_t tcp;
	uv_connect_t connect;
	struct tls tls; /* to use it, the owner calls tls_connect right after initiator_dial */
	struct framing wanted, framing;
	size_t max_data; /* 0 until ICResp */
	struct ip local;
	bool closed, keeps_alive;
	int dial_error;
	uint64_t started_ms;
	uint16_t last_cid;
	struct slot slots[SLOTS];
	struct buf in, out;
};

/* A command's fields: the opcode, FCTYPE, and dwords 10 to 14. */
struct sqe {
	uint8_t opcode, fctype;
	uint32_t dwords[5];
};

struct initiator *initiator_dial(uv_loop_t *loop, const struct endpoint *to, struct framing digests,
				 const struct initiator_handler *handler, void *owner);
/* No callback follows. The memory lasts until the end of the loop's turn. */
void initiator_close(struct initiator *initiator);
/* Sends data, which it takes; or with NULL asks for len bytes. */
void initiator_run(struct initiator *initiator, struct sqe sqe, struct buf *data, size_t len,
		   initiator_done done);
/* Posts an event request. */
void initiator_listen(struct initiator *initiator);
/* Call it a few times a second, for Keep Alive and the deadlines. */
void initiator_tick(struct initiator *initiator);
