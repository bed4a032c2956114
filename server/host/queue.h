/*
 * An admin queue over NVMe/TCP: the socket, TLS, the PDUs and the deadlines. It has room for one
 * command of its owner's, an event request and a Keep Alive.
 *
 * Callbacks come from the loop, never during a call from the owner, and may close the queue.
 */
#pragma once

#include <uv.h>

#include "server/host/options.h"
#include "server/wire/kickstart.h"

struct queue;

/* A command's fields: the opcode, FCTYPE, and dwords 10 to 14. */
struct sqe {
	uint8_t opcode, fctype;
	uint32_t dwords[5];
	bool at_most; /* the controller may send less than is asked for */
};

struct completion {
	unsigned status; /* as STATUS_CAUSE gives it */
	uint32_t result;
	struct reader data; /* borrowed; after a success, all that was asked for, but see at_most */
};

typedef void (*queue_done)(void *context, const struct completion *completion);

struct queue_handler {
	/* ICResp has come. */
	void (*initialized)(void *owner);
	/* The queue is closed by then. */
	void (*failed)(void *owner, const char *why);
};

/* Keeps nothing of options. With kickstart the connection is for queue_kickstart only. */
struct queue *queue_dial(uv_loop_t *loop, const struct host_options *options, bool kickstart,
			 const struct queue_handler *handler, void *owner);
/* No callback follows, and the queue frees itself. */
void queue_close(struct queue *queue);
/* The same for the owner, but an enabled controller is first shut down, if that is quick. */
void queue_shut_down(struct queue *queue);
/* The address that the connection comes from. */
struct ip queue_source(const struct queue *queue);

/* Sends data, which it takes; or with NULL asks for len bytes. */
void queue_run(struct queue *queue, struct sqe sqe, struct buf *data, size_t len, queue_done done,
	       void *context);
/* The same for a command without data, which is sent only after a delay. */
void queue_run_later(struct queue *queue, uint64_t delay_ms, struct sqe sqe, queue_done done,
		     void *context);
/* Posts an event request, and from then on keeps the connection alive. */
void queue_listen(struct queue *queue, queue_done event, void *context);
/* Sends KDReq. The result is FAILRSN, or 0 after a success; the data is the CDC's NQN field. */
void queue_kickstart(struct queue *queue, const struct kickstart *request, queue_done done,
		     void *context);
