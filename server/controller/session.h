/*
 * One host's association with the CDC: a discovery controller and its admin queue. A session turns
 * bytes into bytes and touches no socket; its carrier does that.
 */
#pragma once

#include "server/controller/controller.h"
#include "server/wire/logpage.h"
#include "server/wire/pdu.h"
#include "store/views/view.h"

#define QUEUE_DEPTH 128
#define AER_MAX 4

enum session_state {
	SESSION_NEW,
	SESSION_INITIALIZED, /* ICResp was sent */
	SESSION_KICKSTART,
	SESSION_AUTHENTICATING,
	SESSION_CONNECTED,
	SESSION_TERMINATED, /* what is in out is the last that the host gets */
};

enum session_end {
	END_CLOSED,
	END_PROTOCOL,
	END_HANDSHAKE_TIMEOUT,
	END_KEEP_ALIVE,
	END_STALLED,
	END_MEMORY,
	END_NOT_SERVING,
	END_DENIED,
	END_ID_LOST,
};

struct session;

struct carrier {
	/* There is output, or room for more input, that no call of the carrier's caused. */
	void (*wake)(struct session *session);
	/* The session is over. Its memory must last until the end of the loop's turn. */
	void (*hang_up)(struct session *session);
};

/* What one log means to a session. */
struct log_state {
	struct logpage pinned; /* at the last read from offset 0 */
	uint64_t pinned_ms;
	uint64_t pinned_revision; /* one of the model at which the pin was current */
	bool pinned_all;
	bool unfinished; /* the last read stopped short of the log's end */
	bool masked;	 /* an event was sent, and the log has not been read since */
	bool reads_all, delivered;
	uint64_t seen[2]; /* the newest GENCTR that the host knows of: filtered, and unfiltered */
	uint64_t delivered_genctr;
};

struct proof {
	uint64_t stamp; /* of the credential that the session has used, or is to use; else 0 */
	/* What its TLS identity says. */
	char *tls_hostnqn;
	bool tls_unique_nqn;
};

struct session {
	struct controller *controller;
	const struct carrier *carrier;
	struct viewer viewer; /* its nqn is set by Connect */
	struct buf out;

	enum session_state state;
	enum session_end parting; /* why it is terminated */
	bool ended;
	bool unread;  /* its carrier is too busy for input that has arrived */
	bool settled; /* it is past the commands with which a host begins */
	struct framing framing;
	uint64_t started_ms, active_ms;
	uint64_t connected_ms; /* a date */
	uint64_t waiting_ms;   /* since when a PDU or a transfer has been incomplete, or 0 */

	struct visitor *visitor;
	struct proof proof;
	struct auth *auth; /* during a DH-HMAC-CHAP transaction */
	bool is_host, uses_unique_nqn;
	bool has_registered_subsystems;
	uint16_t cntlid, queue_size, queue_head;
	uint32_t cc, csts, kato_ms, connect_kato_ms;

	struct {
		uint64_t count;
		uint16_t cid, status; /* of the last */
	} errors;

	uint32_t event_mask;
	uint16_t aers[AER_MAX];
	uint8_t aer_count;
	struct log_state logs[LOGS];
	uint64_t deferred_ms;  /* since when its event has waited for a withheld path, or 0 */
	struct buf access_log; /* an agent's, until it has read it */

	struct list inflows, outflows, requests, uploads;
	uint16_t inflow_count, request_count, last_tag;
	uint32_t unapplied_count; /* requests that were answered early */
	size_t inflow_bytes;

	struct list entry, membership, suspect;
};

/* A command as its handler sees it. The pointers hold during that call only. */
struct nvme_command {
	const uint8_t *sqe;
	uint16_t cid;
	struct reader data;
	bool has_waited; /* see waiting.h */
};

static inline uint32_t command_dword(const struct nvme_command *command, size_t n)
{
	return get32(command->sqe + SQE_AT_DWORD(n));
}

static inline struct model *session_model(const struct session *session)
{
	return &session->controller->cluster->model;
}

static inline uint64_t session_now(const struct session *session)
{
	return uv_now(session->controller->cluster->loop);
}

void session_init(struct session *session, struct controller *controller,
		  const struct carrier *carrier, const struct ip *remote,
		  const struct endpoint *local);
/* Consumes whole PDUs while session_wants_input, and returns how many bytes that was. */
size_t session_input(struct session *session, struct reader bytes);
/* False while output has piled up or many commands are under way. */
bool session_wants_input(const struct session *session);
/* Adds the next part of a long read to out. False if there is none. */
bool session_produce(struct session *session);
/* Frees all that the session holds and hangs up. Does nothing the second time. */
void session_end(struct session *session, enum session_end why);
/* Ends the session once its output has been sent. */
void session_part(struct session *session, enum session_end why);
/* Around the time that it is unread, which does not count against its handshake. */
void session_postpone(struct session *session);
void session_resume(struct session *session);
void session_check_deadlines(struct session *session, uint64_t now);

/* For the timeline of that NQN. genctr is 0 where the cause has none. */
void session_note(const struct session *session, const char *nqn, enum timeline_cause cause,
		  uint64_t genctr);

/* For command handlers. */
void session_complete(struct session *session, uint16_t cid, enum status status, uint64_t result);
/* Drops the commands that are under way, for a controller reset. */
void session_reset(struct session *session);

/* A command that waits for the cluster. Its owner's struct may begin with one. */
struct request {
	struct controller *controller;
	struct session *session; /* NULL once nobody waits for it */
	uint16_t cid;
	bool answered;
	struct list entry;
};

/* size is that of the owner's struct, which comes zeroed. */
void *request_new(struct session *session, const struct nvme_command *command, size_t size);
/* Completes the command, if it is still wanted, and frees the request. */
void request_finish(struct request *request, enum status status, uint64_t result);
/* Completes a command that has yet to be applied, with success. request_finish follows. */
void request_answer_early(struct request *request);
/* Frees a request whose command was completed in another way. */
void request_free(struct request *request);
/* Names the session in the audit log. The result points into room. */
struct actor_room {
	char who[sizeof(ACTOR_NVME_PREFIX) + NQN_SIZE], from[IP_TEXT_SIZE];
};
struct actor nvme_actor(struct actor_room *room, const char *nqn, const struct ip *ip);
