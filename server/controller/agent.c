#include "server/controller/agent.h"

#include "common/log.h"
#include "server/controller/admission.h"
#include "server/controller/events.h"
#include "server/controller/transfer.h"
#include "store/difference/closings.h"
#include "store/views/grants.h"

struct exchange {
	struct request request;
	json_t *planned;
};

bool agent_is_offered(const struct session *session)
{
	return !session->is_host && admission_as_registrant(session, &(struct outcome){0});
}

static void reported(void *request, const struct outcome *outcome)
{
	const struct session *session = ((struct request *)request)->session;

	if (session && outcome->code != OUTCOME_OK && outcome->code != OUTCOME_UNAVAILABLE)
		log_warn("refused a report of %s: %s", session->viewer.nqn, outcome->error.text);
	request_finish(request,
		       outcome->code == OUTCOME_OK	  ? STATUS_OK
		       : outcome->code == OUTCOME_FULL	  ? STATUS_NO_RESOURCES
		       : outcome->code == OUTCOME_INVALID ? STATUS_INVALID_FIELD
							  : STATUS_INTERNAL,
		       0);
}

/* The log counts as a read of the Host Discovery log, whose event tells of its changes. */
static enum status make_log(struct session *session, const json_t *planned)
{
	const struct views *views = &session_model(session)->views;
	json_t *log = grants_describe(views, session->viewer.nqn, planned);
	struct buf text = {0};

	json_object_set_new(log, "reopen",
			    closings_undone(views->state, json_object_get(log, "subsystems")));
	json_write(&text, log);
	json_decref(log);
	controller_release(session->controller, &session->access_log);
	if (!controller_reserve(session->controller, text.len)) {
		buf_free(&text);
		return STATUS_NO_RESOURCES;
	}
	session->access_log = text;
	session->logs[LOG_HOSTS].seen[0] = view_genctr(views, &session->viewer, LOG_HOSTS, false);
	session->logs[LOG_HOSTS].masked = false;
	return STATUS_OK;
}

/* A node without a quorum may have old zones, and an agent would revoke by them. */
static void cleared(void *context, const struct outcome *barrier)
{
	struct exchange *exchange = context;
	struct session *session = exchange->request.session;
	enum status status = STATUS_INTERNAL;

	if (session && barrier->code == OUTCOME_OK)
		status = make_log(session, exchange->planned);
	json_decref(exchange->planned);
	request_finish(&exchange->request, status, status ? 0 : session->access_log.len);
}

static json_t *parse(struct reader data)
{
	return agent_message_is_simple(data) ? json_loadb((const char *)data.at, data.left, 0, NULL)
					     : NULL;
}

static void submit_report(struct session *session, const struct nvme_command *command,
			  const json_t *message)
{
	json_int_t confirmed = json_integer_value(json_object_get(message, "revision"));
	struct actor_room room;
	struct buf bytes = agents_report_command(
		nvme_actor(&room, session->viewer.nqn, &session->viewer.ip), session->viewer.nqn,
		(uint64_t)MAX_OF(confirmed, 0), json_object_get(message, "report"));

	cluster_submit(session->controller->cluster, &bytes, reported,
		       request_new(session, command, sizeof(struct request)));
}

void agent_exchange(struct session *session, const struct nvme_command *command)
{
	json_t *message = agent_is_offered(session) ? parse(command->data) : NULL;

	if (!agent_is_offered(session)) {
		session_complete(session, command->cid, STATUS_INVALID_OPCODE, 0);
	} else if (session->request_count) {
		session_complete(session, command->cid, STATUS_SEQUENCE, 0);
	} else if (command_dword(command, 10) != AGENT_PROTOCOL || !json_is_object(message)) {
		session_complete(session, command->cid, STATUS_INVALID_FIELD, 0);
	} else if (json_is_object(json_object_get(message, "report"))) {
		submit_report(session, command, message);
	} else {
		struct exchange *exchange = request_new(session, command, sizeof(*exchange));

		exchange->planned = json_incref(json_object_get(message, "planned"));
		cluster_read(session->controller->cluster, cleared, exchange);
	}
	json_decref(message);
}

enum status agent_read_log(struct session *session, uint16_t cid, uint64_t offset, size_t len)
{
	struct buf *log = &session->access_log, piece = {0};

	if (!agent_is_offered(session))
		return STATUS_INVALID_LOG;
	if (offset >= log->len)
		return STATUS_INVALID_FIELD;
	buf_append(&piece, log->data + offset, MIN_OF(len, log->len - offset));
	transfer_send_bytes(session, cid, &piece, len, 0);
	if (offset + len >= log->len)
		controller_release(session->controller, log);
	return STATUS_OK;
}
