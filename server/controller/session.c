#include "server/controller/session.h"

#include <stdio.h>

#include "common/log.h"
#include "common/metric.h"
#include "server/controller/auth.h"
#include "server/controller/dispatch.h"
#include "server/controller/fabric_zoning.h"
#include "server/controller/kickstart.h"
#include "server/controller/logs.h"
#include "server/controller/transfer.h"

#define OUTPUT_MAX (64 * KIB)
#define REQUESTS_MAX 32
#define HANDSHAKE_MS 10000
#define IDLE_MS 120000 /* for hosts without a keep-alive timeout, as other targets have it */
#define INCOMPLETE_MS 30000

static const char *const end_names[] = {
	"closed",	 "protocol_error", "handshake_timeout", "keep_alive_expired", "stalled",
	"out_of_memory", "not_serving",	   "not_authenticated", "controller_id_lost"};
METRIC_BY(ends, METRIC_COUNTER, "cdcd_nvme_disconnects_total", "NVMe/TCP connections that ended.",
	  "cause", end_names);
METRIC(open_sessions, METRIC_GAUGE, "cdcd_nvme_connections", "Open NVMe/TCP connections.");
METRIC(failed, METRIC_COUNTER, "cdcd_nvme_command_errors_total",
       "NVMe commands that completed with an error status.");

void session_init(struct session *session, struct controller *controller,
		  const struct carrier *carrier, const struct ip *remote,
		  const struct endpoint *local)
{
	session->controller = controller;
	session->carrier = carrier;
	session->viewer = (struct viewer){"", *remote, *local};
	session->started_ms = session->active_ms = session_now(session);
	list_init(&session->inflows);
	list_init(&session->outflows);
	list_init(&session->requests);
	list_init(&session->uploads);
	list_append(&controller->sessions, &session->entry);
	metric_add(&open_sessions, 0, 1);
}

void session_reset(struct session *session)
{
	for (struct list *node; (node = list_pop(&session->requests));)
		CONTAINER_OF(node, struct request, entry)->session = NULL;
	session->request_count = 0;
	session->unapplied_count = 0;
	session->aer_count = 0;
	session->event_mask = 0;
	transfer_drop_all(session);
	fabric_zoning_drop_uploads(session, UINT64_MAX);
	logs_reset(session);
}

void session_note(const struct session *session, const char *nqn, enum timeline_cause cause,
		  uint64_t genctr)
{
	timeline_note(
		session->controller->timeline, nqn,
		(struct timeline_event){0, genctr, session->viewer.ip, cause, session->cntlid});
}

static enum timeline_cause cause_of(const struct session *session, enum session_end why)
{
	static const enum timeline_cause causes[] = {[END_CLOSED] = CAUSE_CLOSED,
						     [END_PROTOCOL] = CAUSE_PROTOCOL,
						     [END_HANDSHAKE_TIMEOUT] =
							     CAUSE_HANDSHAKE_TIMEOUT,
						     [END_KEEP_ALIVE] = CAUSE_KEEP_ALIVE,
						     [END_STALLED] = CAUSE_STALLED,
						     [END_MEMORY] = CAUSE_MEMORY,
						     [END_NOT_SERVING] = CAUSE_CEASED_SERVING,
						     [END_DENIED] = CAUSE_KEYS_CHANGED,
						     [END_ID_LOST] = CAUSE_ID_LOST};
	const struct controller *controller = session->controller;

	if (why == END_KEEP_ALIVE && !session->kato_ms)
		return CAUSE_IDLE;
	if (why == END_NOT_SERVING && life_is_ending(controller->cluster->life))
		return CAUSE_NODE_STOPPED;
	if (why == END_CLOSED && session->kato_ms &&
	    controller_recent_stall_ms(controller) > session->kato_ms)
		return CAUSE_NODE_FROZEN;
	return causes[why];
}

void session_end(struct session *session, enum session_end why)
{
	struct controller *controller = session->controller;
	char ip[IP_TEXT_SIZE];

	if (session->ended)
		return;
	if (session->state == SESSION_TERMINATED)
		why = session->parting;
	if (why == END_KEEP_ALIVE && session->kato_ms)
		log_info("no Keep Alive from %s at %s", session->viewer.nqn,
			 ip_format(&session->viewer.ip, ip));
	if (session->visitor)
		session_note(session, session->viewer.nqn, cause_of(session, why), 0);
	session->ended = true;
	metric_add(&ends, why, 1);
	metric_add(&open_sessions, 0, -1);
	session_reset(session);
	auth_drop(session);
	free(session->proof.tls_hostnqn);
	if (session->cntlid)
		cntlids_return(&controller->cntlids, session->cntlid);
	if (session->visitor)
		roster_leave(&controller->roster, session->visitor, &session->membership);
	session->visitor = NULL;
	session->viewer.nqn = "";
	list_remove(&session->suspect);
	list_remove(&session->entry);
	buf_free(&session->out);
	session->carrier->hang_up(session);
}

void session_postpone(struct session *session)
{
	session->unread = true;
	/* Until session_resume, it holds the time that the handshake has had. */
	session->started_ms = session_now(session) - session->started_ms;
}

void session_resume(struct session *session)
{
	session->unread = false;
	session->started_ms = session_now(session) - session->started_ms;
}

void session_check_deadlines(struct session *session, uint64_t now)
{
	/* A host that has shut the controller down sends no more Keep Alives. */
	bool timed = session->kato_ms && !(session->csts & CSTS_SHUT_DOWN);

	if (session->state != SESSION_CONNECTED && now - session->started_ms > HANDSHAKE_MS) {
		session_end(session, END_HANDSHAKE_TIMEOUT);
	} else if (now - session->active_ms > (timed ? session->kato_ms : IDLE_MS)) {
		session_end(session, END_KEEP_ALIVE);
	} else if (session->waiting_ms && now - session->waiting_ms > INCOMPLETE_MS) {
		session_end(session, END_STALLED);
	} else {
		logs_expire_pins(session, now);
		fabric_zoning_drop_uploads(session, now);
	}
}

void session_complete(struct session *session, uint16_t cid, enum status status, uint64_t result)
{
	struct pdu_draft draft = pdu_begin(&session->out, &session->framing, PDU_RESPONSE, 0, 0);
	uint8_t *cqe = draft.header + PDU_COMMON_SIZE;

	put64(cqe, result);
	put16(cqe + CQE_AT_SQHD, session->queue_head);
	put16(cqe + CQE_AT_CID, cid);
	put16(cqe + CQE_AT_STATUS, (uint16_t)status);
	pdu_seal(draft);
	if (status == STATUS_OK)
		return;
	metric_add(&failed, 0, 1);
	session->errors.count++;
	session->errors.cid = cid;
	session->errors.status = (uint16_t)status;
}

static unsigned expected_pdus(const struct session *session)
{
	unsigned types = PDU_BIT(PDU_COMMAND) | PDU_BIT(PDU_H2C_DATA);

	if (session->state == SESSION_NEW)
		types = PDU_BIT(PDU_ICREQ);
	else if (session->state == SESSION_KICKSTART)
		types = PDU_BIT(PDU_KDREQ);
	return types | PDU_BIT(PDU_H2C_TERM);
}

/* False with the PDU's fault set. */
static bool take_pdu(struct session *session, struct pdu *pdu)
{
	switch (pdu->type) {
	case PDU_ICREQ:
		if (!pdu_read_initialize(pdu, &session->framing))
			return false;
		pdu_write_initialize(&session->out, PDU_ICRESP, &session->framing, PDU_DATA_MAX);
		session->state = pdu->flags & PDU_KDCONN ? SESSION_KICKSTART : SESSION_INITIALIZED;
		return true;
	case PDU_COMMAND:
		dispatch_capsule(session, pdu);
		return true;
	case PDU_KDREQ:
		return kickstart_request(session, pdu);
	case PDU_H2C_DATA:
		return transfer_take_data(session, pdu);
	default:
		session_end(session, END_PROTOCOL);
		return true;
	}
}

static void terminate(struct session *session, const struct pdu *cause)
{
	char ip[IP_TEXT_SIZE];

	log_info("ending the connection from %s: fatal error %u at %u in a PDU of type %02Xh",
		 ip_format(&session->viewer.ip, ip), cause->fes, cause->fei, cause->header[0]);
	session_reset(session);
	pdu_write_termination(&session->out, PDU_C2H_TERM, cause);
	session_part(session, END_PROTOCOL);
}

void session_part(struct session *session, enum session_end why)
{
	auth_drop(session);
	session->state = SESSION_TERMINATED;
	session->parting = why;
	session->started_ms = session->unread ? 0 : session_now(session);
}

bool session_wants_input(const struct session *session)
{
	return !session->ended && session->state != SESSION_TERMINATED &&
	       session->out.len < OUTPUT_MAX && list_empty(&session->outflows) &&
	       session->request_count < REQUESTS_MAX &&
	       !life_is_ending(session->controller->cluster->life);
}

size_t session_input(struct session *session, struct reader bytes)
{
	size_t total = bytes.left;
	enum pdu_result result = PDU_WHOLE;

	while (bytes.left && result == PDU_WHOLE && session_wants_input(session)) {
		struct pdu pdu;

		result = pdu_parse(&pdu, &session->framing, expected_pdus(session), bytes);
		if (result == PDU_WHOLE) {
			session->active_ms = session_now(session);
			if (list_empty(&session->inflows) || pdu.type == PDU_H2C_DATA)
				session->waiting_ms = 0;
			reader_take(&bytes, pdu.len);
		}
		if (result == PDU_FATAL || (result == PDU_WHOLE && !take_pdu(session, &pdu)))
			terminate(session, &pdu);
	}
	if (!session->waiting_ms && (result == PDU_PARTIAL || !list_empty(&session->inflows)))
		session->waiting_ms = session_now(session);
	return total - bytes.left;
}

bool session_produce(struct session *session)
{
	return !session->ended && transfer_produce(session);
}

void *request_new(struct session *session, const struct nvme_command *command, size_t size)
{
	struct request *request = mem_alloc(size);

	request->controller = session->controller;
	request->session = session;
	request->cid = command ? command->cid : 0;
	list_append(&session->requests, &request->entry);
	session->request_count++;
	return request;
}

void request_free(struct request *request)
{
	struct session *session = request->session;
	bool answered = request->answered;

	list_remove(&request->entry);
	free(request);
	if (session && answered) {
		session->unapplied_count--;
	} else if (session) {
		session->request_count--;
		session->carrier->wake(session);
	}
}

void request_finish(struct request *request, enum status status, uint64_t result)
{
	if (request->session && !request->answered)
		session_complete(request->session, request->cid, status, result);
	request_free(request);
}

void request_answer_early(struct request *request)
{
	struct session *session = request->session;

	if (!session)
		return;
	request->answered = true;
	session->request_count--;
	session->unapplied_count++;
	session_complete(session, request->cid, STATUS_OK, 0);
	session->carrier->wake(session);
}

struct actor nvme_actor(struct actor_room *room, const char *nqn, const struct ip *ip)
{
	snprintf(room->who, sizeof(room->who), ACTOR_NVME_PREFIX "%s", nqn);
	return (struct actor){room->who, ip_format(ip, room->from)};
}
