/*
 * An NVMe/TCP host's association with a discovery controller. It connects, authenticates if it is
 * asked to, enables the controller and identifies it. The owner then runs commands on the queue.
 */
#pragma once

#include "server/auth/chap.h"
#include "server/host/queue.h"

/* Both come from the loop, and may close the host and reuse its memory. */
struct host_handler {
	void (*ready)(void *owner);
	/* At any time. The host is closed by then. In why, "it" is the controller. */
	void (*failed)(void *owner, const char *why);
};

enum host_stage {
	HOST_DIALLING,
	HOST_CONNECTING,
	HOST_AUTHENTICATING,
	HOST_ENABLING,
	HOST_ENABLED,
	HOST_IDENTIFIED
};

/* The owner's memory, which must stay in place until the host is closed. Zeroed is closed. */
struct host {
	struct queue *queue; /* NULL once it is closed; the other fields then stay */
	struct host_options options;
	enum host_stage stage;
	unsigned refusal;	       /* the status that it failed with, if any */
	bool controller_authenticated; /* by DH-HMAC-CHAP, with the controller's key */

	/* From Identify. */
	char nqn[NQN_SIZE]; /* the unique one, or "" */
	char model[ID_MODEL_SIZE + 1];
	size_t transfer_max;
	uint32_t oaes;
	uint8_t dctype;

	/* Private. */
	uv_loop_t *loop;
	const struct host_handler *handler;
	void *owner;
	struct chap chap;
	struct dh_job *dh;
	void (*authenticated)(struct host *host);
	uint64_t ready_by_ms; /* 0 until the controller has kept it waiting */
};

/* Copies options. */
void host_connect(struct host *host, uv_loop_t *loop, const struct host_options *options,
		  const struct host_handler *handler, void *owner);
/* From now on, callbacks go to another owner. */
void host_hand_over(struct host *host, const struct host_handler *handler, void *owner);
/* No callback follows. The loop needs a moment more to shut the controller down. */
void host_close(struct host *host);
/* Closes the host and tells the handler. The caller must not touch the host afterwards. */
__attribute__((format(printf, 2, 3))) void host_fail(struct host *host, const char *format, ...);
/* The same if the completion is an error. Returns whether it was a success. */
bool host_expect(struct host *host, const struct completion *completion, const char *command);
/* After a failure: whether the cause was that the controller asked for a key, and there is none. */
bool host_lacks_key(const struct host *host);

/* RAE is always clear: a spare event costs one more read, and a lost one a stale log. */
struct sqe host_get_log(enum log_id lid, unsigned lsp, uint64_t offset, size_t len);
