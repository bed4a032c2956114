#include "server/controller/dispatch.h"

#include "common/clock.h"
#include "common/metric.h"
#include "server/auth/chap.h"
#include "server/controller/admin.h"
#include "server/controller/admission.h"
#include "server/controller/agent.h"
#include "server/controller/auth.h"
#include "server/controller/events.h"
#include "server/controller/fabric_zoning.h"
#include "server/controller/fabrics.h"
#include "server/controller/logs.h"
#include "server/controller/register.h"
#include "server/controller/transfer.h"
#include "server/wire/dim.h"
#include "server/wire/zoning.h"

#define FABRICS(type) (OP_FABRICS | (type) << 8)

/* Code, name in metrics, handler, and the most data that it takes from the host. */
#define COMMANDS(X)                                                                                \
	X(OP_GET_LOG, "get_log_page", logs_get, 0)                                                 \
	X(OP_KEEP_ALIVE, "keep_alive", admin_keep_alive, 0)                                        \
	X(FABRICS(FABRICS_GET), "property_get", fabrics_get, 0)                                    \
	X(FABRICS(FABRICS_SET), "property_set", fabrics_set, 0)                                    \
	X(FABRICS(FABRICS_CONNECT), "connect", fabrics_connect, CONNECT_DATA_SIZE)                 \
	X(FABRICS(FABRICS_AUTH_SEND), "auth_send", auth_send, CHAP_MESSAGE_MAX)                    \
	X(FABRICS(FABRICS_AUTH_RECEIVE), "auth_receive", auth_receive, 0)                          \
	X(OP_IDENTIFY, "identify", admin_identify, 0)                                              \
	X(OP_AER, "event_request", events_request, 0)                                              \
	X(OP_SET_FEATURES, "set_features", admin_set_features, 0)                                  \
	X(OP_GET_FEATURES, "get_features", admin_get_features, 0)                                  \
	X(OP_ABORT, "abort", events_abort, 0)                                                      \
	X(OP_DIM, "dim", register_dim, DIM_DATA_MAX)                                               \
	X(OP_FZL, "fzl", fabric_zoning_lookup, IN_CAPSULE_MAX)                                     \
	X(OP_FZS, "fzs", fabric_zoning_send, ZONEGROUP_WIRE_MAX + FZ_SHORT_HEADER_SIZE)            \
	X(OP_FZR, "fzr", fabric_zoning_receive, 0)                                                 \
	X(OP_AGENT, "agent", agent_exchange, AGENT_MESSAGE_MAX)

#define AS_HANDLER(code, name, run, data_max) {code, run, data_max},
#define AS_NAME(code, name, run, data_max) name,

static const struct handler {
	unsigned code;
	void (*run)(struct session *session, const struct nvme_command *command);
	size_t data_max;
} handlers[] = {COMMANDS(AS_HANDLER)};
static const char *const names[] = {COMMANDS(AS_NAME)};

METRIC_BY(durations, METRIC_HISTOGRAM, "cdcd_nvme_command_duration_seconds",
	  "Time that the service thread spent on an NVMe command, without waiting for Raft.",
	  "command", names);

static const struct handler *find(unsigned code)
{
	for (size_t i = 0; i < ARRAY_LEN(handlers); i++)
		if (handlers[i].code == code)
			return &handlers[i];
	return NULL;
}

bool dispatch_supports(uint8_t opcode)
{
	return opcode == OP_FABRICS || find(opcode);
}

/* Completes the command and returns NULL if it may not run now. */
static const struct handler *admit(struct session *session, const struct nvme_command *command)
{
	uint8_t opcode = command->sqe[0];
	unsigned code = opcode == OP_FABRICS ? FABRICS(command->sqe[SQE_AT_FCTYPE]) : opcode;
	const struct handler *handler = find(code);
	enum status status = STATUS_OK;

	if (session->state == SESSION_AUTHENTICATING)
		status = code == FABRICS(FABRICS_AUTH_SEND) || code == FABRICS(FABRICS_AUTH_RECEIVE)
				 ? STATUS_OK
				 : STATUS_AUTH_REQUIRED;
	else if ((session->state == SESSION_CONNECTED) == (code == FABRICS(FABRICS_CONNECT)) ||
		 (opcode != OP_FABRICS && session->csts != CSTS_READY))
		status = STATUS_SEQUENCE;
	else if (code == FABRICS(FABRICS_DISCONNECT))
		status = STATUS_QUEUE_TYPE; /* it is for I/O queues */
	else if (!handler)
		status = STATUS_INVALID_OPCODE;
	else if ((opcode == OP_FZL || opcode == OP_FZS || opcode == OP_FZR) &&
		 !admission_as_ddc(session))
		status = STATUS_DENIED;
	if (status)
		session_complete(session, command->cid, status, 0);
	return status ? NULL : handler;
}

static void run(struct session *session, const struct handler *handler,
		const struct nvme_command *command)
{
	double started = clock_steady_seconds();

	handler->run(session, command);
	metric_observe(&durations, (size_t)(handler - handlers), clock_steady_seconds() - started);
}

void dispatch_command(struct session *session, const struct nvme_command *command)
{
	const struct handler *handler = admit(session, command);

	if (handler)
		run(session, handler, command);
}

static enum status locate_data(const struct handler *handler, const struct pdu *pdu,
			       struct nvme_command *command)
{
	uint64_t offset = get64(command->sqe + SQE_AT_SGL_OFFSET);
	size_t len = get32(command->sqe + SQE_AT_SGL_LENGTH);
	uint8_t type = command->sqe[SQE_AT_SGL_TYPE];

	if (type != SGL_IN_CAPSULE && type != SGL_TRANSPORT)
		return STATUS_SGL_TYPE;
	if (len > handler->data_max && (handler->code == OP_DIM || handler->code == OP_FZS))
		return STATUS_NO_RESOURCES;
	if (len == 0 || len > handler->data_max)
		return STATUS_SGL_LENGTH;
	if (type == SGL_TRANSPORT)
		return STATUS_OK;
	if (offset > pdu->data.left)
		return STATUS_SGL_OFFSET;
	if (len > pdu->data.left - offset)
		return STATUS_SGL_LENGTH;
	command->data = reader_of(pdu->data.at + offset, len);
	return STATUS_OK;
}

void dispatch_capsule(struct session *session, const struct pdu *pdu)
{
	const uint8_t *sqe = pdu->header + PDU_COMMON_SIZE;
	struct nvme_command command = {sqe, get16(sqe + SQE_AT_CID), reader_of(NULL, 0)};

	session->settled |= session->visitor && (sqe[0] == OP_KEEP_ALIVE || sqe[0] == OP_AER);
	session->controller->roster.setup_commands += !session->settled;
	if (session->queue_size)
		session->queue_head = (uint16_t)((session->queue_head + 1) % session->queue_size);
	const struct handler *handler = admit(session, &command);
	if (!handler)
		return;
	enum status status = pdu->data_corrupt ? STATUS_TRANSIENT : STATUS_OK;
	if (!status && handler->data_max)
		status = locate_data(handler, pdu, &command);
	if (status)
		session_complete(session, command.cid, status, 0);
	else if (handler->data_max && !command.data.left)
		transfer_receive(session, &command, get32(sqe + SQE_AT_SGL_LENGTH));
	else
		run(session, handler, &command);
}
