#include "server/controller/fabrics.h"

#include "common/log.h"
#include "common/metric.h"
#include "common/text.h"
#include "server/controller/admin.h"
#include "server/controller/admission.h"
#include "server/controller/auth.h"
#include "server/controller/waiting.h"

/* The NVM command set, a ready timeout of 15 s, contiguous queues, and the queue depth. */
#define CAPABILITIES (1ULL << 37 | 30U << 24 | 1U << 16 | (QUEUE_DEPTH - 1))
/* In the result of a refused Connect: the offset is in the data, not in the SQE. */
#define IN_DATA (1U << 16)

enum refusal {
	REFUSED_INVALID,
	REFUSED_NOT_SERVING,
	REFUSED_NO_CNTLID,
	REFUSED_NO_PROOF
};
static const char *const refusal_names[] = {"invalid", "not_serving", "no_controller_id",
					    "not_authenticated"};
METRIC_BY(refusals, METRIC_COUNTER, "cdcd_nvme_connects_refused_total",
	  "Connect commands that were refused.", "cause", refusal_names);

static bool read_nqn(char out[NQN_SIZE], const uint8_t *field, const char *name,
		     struct error *error)
{
	char text[NQN_FIELD_SIZE + 1];

	text_from_field(text, field, NQN_FIELD_SIZE);
	text_copy(out, NQN_SIZE, text);
	return nqn_check(text, error) || FAIL_IN(error, "%s '%.120s' ", name, text);
}

#define BAD_AT(place, error, ...) (error_format(error, __VA_ARGS__), (place))

/* The place of the first bad parameter, or 0. */
static uint32_t bad_parameter(struct session *session, const struct nvme_command *command,
			      char hostnqn[NQN_SIZE], struct error *error)
{
	const uint8_t *sqe = command->sqe, *data = command->data.at;
	unsigned size = get16(sqe + CONNECT_AT_SQSIZE);
	char subnqn[NQN_SIZE];

	if (get16(sqe + CONNECT_AT_QID) != 0)
		return BAD_AT(CONNECT_AT_QID, error, "it asks for an I/O queue");
	if (size == 0 || size >= QUEUE_DEPTH)
		return BAD_AT(CONNECT_AT_SQSIZE, error, "SQSIZE %u is not from 1 to %d", size,
			      QUEUE_DEPTH - 1);
	if (get16(data + CONNECT_AT_CNTLID) != CNTLID_DYNAMIC)
		return BAD_AT(IN_DATA | CONNECT_AT_CNTLID, error, "CNTLID is not FFFFh");
	if (!read_nqn(subnqn, data + CONNECT_AT_SUBNQN, "SUBNQN", error))
		return IN_DATA | CONNECT_AT_SUBNQN;
	session->uses_unique_nqn = strcmp(subnqn, NQN_DISCOVERY) != 0;
	if (session->uses_unique_nqn && strcmp(subnqn, session_model(session)->state.nqn) != 0)
		return BAD_AT(IN_DATA | CONNECT_AT_SUBNQN, error, "SUBNQN '%s' is not the CDC's",
			      subnqn);
	session->is_host = !(sqe[CONNECT_AT_ATTRIBUTES] & CONNECT_CONNENT);
	return read_nqn(hostnqn, data + CONNECT_AT_HOSTNQN, "HOSTNQN", error)
		       ? 0
		       : IN_DATA | CONNECT_AT_HOSTNQN;
}

/* Admission notes its own refusals, with their reasons. */
static void refuse(struct session *session, const struct nvme_command *command, enum refusal why,
		   enum status status, uint32_t result)
{
	static const enum timeline_cause causes[] = {CAUSE_INVALID, CAUSE_NOT_SERVING,
						     CAUSE_NO_CNTLID};
	char nqn[NQN_SIZE];

	if (why != REFUSED_NO_PROOF && command->data.left == CONNECT_DATA_SIZE &&
	    read_nqn(nqn, command->data.at + CONNECT_AT_HOSTNQN, "HOSTNQN", &(struct error){0}))
		session_note(session, nqn, causes[why], 0);
	metric_add(&refusals, why, 1);
	session_complete(session, command->cid, status, result);
}

/* A host's own log has only the status. */
static void refuse_invalid(struct session *session, const struct nvme_command *command,
			   enum status status, uint32_t result, const char *why)
{
	char ip[IP_TEXT_SIZE];

	log_warn("refused a Connect from %s: %s", ip_format(&session->viewer.ip, ip), why);
	refuse(session, command, REFUSED_INVALID, status, result);
}

static void await_id(struct session *session, const struct nvme_command *command)
{
	char ip[IP_TEXT_SIZE];

	if (!command->has_waited) {
		waiting_add(session, command, WAIT_FOR_ID);
		return;
	}
	log_warn("refused a Connect from %s for now: %s", ip_format(&session->viewer.ip, ip),
		 cluster_ready(session->controller->cluster)
			 ? "all of the cluster's controller ids are in use"
			 : "this node has used up its controller ids, and cannot reach a leader");
	refuse(session, command, REFUSED_NO_CNTLID, STATUS_CONNECT_BUSY, 0);
}

void fabrics_connect(struct session *session, const struct nvme_command *command)
{
	struct controller *controller = session->controller;
	const uint8_t *sqe = command->sqe;
	char nqn[NQN_SIZE];
	enum admission admission;
	struct error error;
	uint32_t place;

	/* Before all else: with DNR set Linux gives a controller up, and our NQN may be unknown. */
	if (!cluster_serving(controller->cluster)) {
		refuse(session, command, REFUSED_NOT_SERVING, STATUS_CONNECT_BUSY, 0);
	} else if (command->data.left != CONNECT_DATA_SIZE) {
		refuse_invalid(session, command, STATUS_SGL_LENGTH, 0, "its data is too short");
	} else if (get16(sqe + CONNECT_AT_FORMAT) != 0) {
		refuse_invalid(session, command, STATUS_CONNECT_FORMAT, 0, "RECFMT is not 0");
	} else if ((place = bad_parameter(session, command, nqn, &error))) {
		refuse_invalid(session, command, STATUS_CONNECT_PARAMETER, place, error.text);
	} else if ((admission = admission_decide(session, nqn)) == ADMIT_NOT) {
		refuse(session, command, REFUSED_NO_PROOF, STATUS_CONNECT_HOST, 0);
	} else if (!(session->cntlid = cntlids_take(&controller->cntlids, session))) {
		await_id(session, command);
	} else {
		/* SQ flow control stays on, whatever the host asks: a real SQHD declines it. */
		session->queue_size = get16(sqe + CONNECT_AT_SQSIZE) + 1;
		session->queue_head = 1;
		session->connect_kato_ms = admin_round_kato(get32(sqe + CONNECT_AT_KATO));
		session->kato_ms = session->connect_kato_ms;
		(admission == ADMIT ? admission_grant : auth_require)(session, nqn,
								      command->data.at);
		session_complete(session, command->cid, STATUS_OK,
				 session->cntlid | (admission == ADMIT ? 0 : CONNECT_AUTHENTICATE));
	}
}

void fabrics_get(struct session *session, const struct nvme_command *command)
{
	uint32_t offset = get32(command->sqe + PROPERTY_AT_OFFSET);
	bool ok = (command->sqe[PROPERTY_AT_SIZE] & 7) == (offset == PROPERTY_CAP);
	uint64_t value = 0;

	if (offset == PROPERTY_CAP)
		value = CAPABILITIES;
	else if (offset == PROPERTY_VS)
		value = NVME_VERSION;
	else if (offset == PROPERTY_CC)
		value = session->cc;
	else if (offset == PROPERTY_CSTS)
		value = session->csts;
	else
		ok = false;
	session_complete(session, command->cid, ok ? STATUS_OK : STATUS_INVALID_FIELD,
			 ok ? value : 0);
}

/* CC's other fields describe I/O queues and command sets, so any value of them is accepted. */
void fabrics_set(struct session *session, const struct nvme_command *command)
{
	uint32_t cc = get32(command->sqe + PROPERTY_AT_VALUE);

	if (get32(command->sqe + PROPERTY_AT_OFFSET) != PROPERTY_CC ||
	    (command->sqe[PROPERTY_AT_SIZE] & 7) != 0) {
		session_complete(session, command->cid, STATUS_INVALID_FIELD, 0);
		return;
	}
	if ((cc ^ session->cc) & CC_ENABLE) {
		session_reset(session);
		session->kato_ms = session->connect_kato_ms;
		session->csts = cc & CC_ENABLE ? CSTS_READY : 0;
	}
	if (cc & CC_SHUTDOWN)
		session->csts |= CSTS_SHUT_DOWN;
	session->cc = cc;
	session_complete(session, command->cid, STATUS_OK, 0);
}
