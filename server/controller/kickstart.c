#include "server/controller/kickstart.h"

#include "common/log.h"
#include "server/wire/kickstart.h"
#include "store/registry/ddc_add.h"

static void respond(struct session *session, unsigned failures, const char *why)
{
	char ip[IP_TEXT_SIZE];

	if (session->state != SESSION_KICKSTART)
		return;
	kickstart_write_response(&session->out, &session->framing, failures,
				 session_model(session)->state.nqn);
	if (failures)
		log_warn("refused a kickstart from %s (FAILRSN %02Xh): %s",
			 ip_format(&session->viewer.ip, ip), failures, why);
	else
		session_part(session, END_CLOSED);
}

static void recorded(void *context, const struct outcome *outcome)
{
	struct request *request = context;
	unsigned failure =
		outcome->code == OUTCOME_FULL ? KICKSTART_RESOURCES : KICKSTART_UNSPECIFIED;

	if (request->session)
		respond(request->session, outcome->code == OUTCOME_OK ? 0 : failure,
			outcome->error.text);
	request_free(request);
}

/* Returns all that is wrong with any of the records. */
static unsigned add_targets(struct buf *command, const struct pdu *pdu, const struct ip *sender)
{
	struct reader records = pdu->data;
	unsigned failures = 0;

	if (pdu->data_corrupt || records.left < KICKSTART_RECORD_SIZE)
		return KICKSTART_UNSPECIFIED;
	for (const uint8_t *record; (record = reader_take(&records, KICKSTART_RECORD_SIZE));) {
		struct ddc_target target = {.poll_seconds = DDC_POLL_SECONDS_DEFAULT};

		failures |= kickstart_read_record(&target.endpoint, record, sender);
		ddcs_add_target(command, &target);
	}
	return failures;
}

bool kickstart_request(struct session *session, struct pdu *pdu)
{
	const struct ip *sender = &session->viewer.ip;
	struct ddc_request request = {ORIGIN_KICKSTART, *sender,
				      get16(pdu->header + KDREQ_AT_EXPECTED)};
	struct cluster *cluster = session->controller->cluster;
	struct actor_room room;

	if (!kickstart_check(pdu))
		return false;
	struct buf command = ddcs_add_command(nvme_actor(&room, "kickstart", sender), &request);
	unsigned failures = add_targets(&command, pdu, sender);
	if (failures)
		respond(session, failures, "its records are not valid");
	else if (!cluster_serving(cluster))
		respond(session, KICKSTART_UNSPECIFIED, "this node is not serving");
	else
		cluster_submit(cluster, &command, recorded,
			       request_new(session, NULL, sizeof(struct request)));
	buf_free(&command);
	return true;
}
