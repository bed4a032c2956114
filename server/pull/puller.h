/*
 * The owner's side of one DDC: it connects, reconnects, and runs one job at a time. A job is a
 * chain of steps, each of which ends by starting a command, waiting for the cluster, or calling
 * puller_done or puller_fail. If the connection is lost, the chain simply stops.
 */
#pragma once

#include "server/controller/session.h"
#include "server/host/discovery.h"
#include "server/pull/quirks.h"
#include "server/pull/relay.h"
#include "server/pull/removals.h"
#include "server/wire/zoning.h"
#include "store/views/view.h"

enum puller_state {
	PULLER_CONNECTING,
	PULLER_CONNECTED,
	PULLER_POLLING,
	PULLER_RETRYING,
	PULLER_STATES
};

struct puller;

typedef void (*puller_step)(struct puller *puller, const struct completion *completion);
typedef void (*puller_resume)(struct puller *puller, const struct outcome *outcome);

/* What was learned about the DDC on this connection, and what is under way on it. */
struct association {
	struct host host;
	uint64_t credential; /* the stamp of the keys in use, or 0 */
	bool busy, persistent, offers_extended;
	bool wants_pull, wants_request, hosts_known;
	struct discovery discovery;
	struct relay relay;
	uint64_t reads;			  /* of the whole log */
	bool genctr_moves, genctr_agreed; /* see discovery_log.c */
	uint64_t requests;		  /* the DDC's count of them when the pull began */

	/* A request from log 73h. */
	struct {
		struct fz_name name;
		uint32_t transaction, key, generation;
		uint64_t fence, offset;
		enum fz_operation reply;
		struct buf wire;
	} zoning;
	struct {
		uint8_t lid, lsp;
		struct logpage page;
		uint64_t offset;
	} sending;
	struct {
		struct page *page;
		uint64_t genctr;
		struct vec gone, fresh;
	} hosts;
};

struct puller {
	struct controller *controller;
	uint64_t id, epoch;
	struct ddc_target target;
	struct index_link link;

	enum puller_state state;
	struct association on;
	puller_step step;
	puller_resume resume; /* set while the cluster is awaited */
	bool retired, reporting_loss;
	bool write_in_doubt; /* the last one timed out, and may yet be applied */
	bool doubts_log;     /* the last connection was closed because its log might be stale */
	unsigned failures;   /* since its log was last read */
	unsigned backoff;    /* the failures since every job was last done */
	uint64_t due_ms;     /* of the next read, or the next attempt to connect */
	uint64_t dialled_ms, good_ms, requests;
	uint64_t pulled_wall_ms, genctr; /* of the last log that was read */
	enum log_scope scope;		 /* of that log */
	struct quirks quirks;
	struct removals removals;
	/* The logs that the DDC wants to be sent again when they change (LPUR). */
	struct {
		bool wanted;
		uint8_t lsp;
		uint64_t genctr;
	} resend[LOGS];
	struct page *registered_hosts; /* what the DDC has been told, as far as this node knows */
	struct error error;
};

static inline struct model *puller_model(const struct puller *puller)
{
	return &puller->controller->cluster->model;
}

static inline uint64_t puller_now(const struct puller *puller)
{
	return uv_now(puller->controller->cluster->loop);
}

static inline uint64_t puller_poll_ms(const struct puller *puller)
{
	return puller->target.poll_seconds * 1000ULL;
}

static inline bool puller_is_connected(const struct puller *puller)
{
	return puller->on.host.queue;
}

struct puller *puller_new(struct controller *controller, const struct ddc *ddc);
/* Disconnects. The puller frees itself once the cluster has nothing more for it. */
void puller_retire(struct puller *puller);
/* Starts whatever is due. With tick, also what can wait for a moment. */
void puller_advance(struct puller *puller, bool tick);

/* For jobs. data is as for queue_run. */
void puller_run(struct puller *puller, struct sqe sqe, struct buf *data, size_t len,
		puller_step next);
/* Reads the first len bytes. */
void puller_get_log(struct puller *puller, enum log_id lid, unsigned lsp, size_t len,
		    puller_step next);
/* Posts the event request, after which events start jobs. */
void puller_listen(struct puller *puller);
/* Takes command; with NULL, passes a read barrier. next runs even if the connection is lost. */
void puller_await(struct puller *puller, struct buf *command, puller_resume next);
void puller_done(struct puller *puller);
/* Records the error and carries on. */
__attribute__((format(printf, 2, 3))) void puller_warn(struct puller *puller, const char *format,
						       ...);
/* Disconnects, to try again later. */
void puller_fail(struct puller *puller, const char *why);
/* Ends the job, and goes on with a new connection. Nothing is amiss. */
void puller_reconnect(struct puller *puller);
/* The DDC as a reader of the CDC's logs. The result points into name. */
struct viewer puller_viewer(const struct puller *puller, char name[NQN_SIZE]);
struct actor puller_actor(const struct puller *puller, struct actor_room *room);
