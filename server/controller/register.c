#include "server/controller/register.h"

#include "common/log.h"
#include "server/controller/admission.h"
#include "server/wire/dim.h"
#include "store/registry/registration.h"

struct dim_request {
	struct request request;
	struct host_key sender;
};

static void log_refusal(const char *nqn, const struct ip *ip, const struct error *why)
{
	char text[IP_TEXT_SIZE];

	/* nvme-cli and nvme-stas say little or nothing about a refusal, so it is told here. */
	log_warn("refused a DIM from %s at %s: %s", nqn, ip_format(ip, text), why->text);
}

static enum status status_of(enum outcome_code code)
{
	switch (code) {
	case OUTCOME_OK:
		return STATUS_OK;
	case OUTCOME_FULL:
		return STATUS_NO_RESOURCES;
	case OUTCOME_FORBIDDEN:
		return STATUS_INVALID_DISCOVERY;
	case OUTCOME_UNAVAILABLE:
		return STATUS_INTERNAL;
	default:
		return STATUS_INVALID_FIELD;
	}
}

static void registered(void *context, const struct outcome *outcome)
{
	struct dim_request *dim = context;

	if (outcome->code != OUTCOME_OK)
		log_refusal(dim->sender.nqn, &dim->sender.ip, &outcome->error);
	roster_review(&dim->request.controller->roster, dim->sender.nqn, &dim->sender.ip);
	request_finish(&dim->request, status_of(outcome->code), 0);
}

static void assured(void *dim)
{
	request_answer_early(&((struct dim_request *)dim)->request);
}

static bool is_afresh(const struct session *session)
{
	const struct list *sessions = &session->visitor->sessions;

	return !session->has_registered_subsystems && sessions->next == sessions->prev;
}

void register_dim(struct session *session, const struct nvme_command *command)
{
	const struct viewer *viewer = &session->viewer;
	struct cluster *cluster = session->controller->cluster;
	unsigned task = command_dword(command, 10) & 0xf;
	struct wire_error failure;
	struct dim_header header;
	struct actor_room room;
	struct buf records = {0};

	if (!dim_decode(&header, &records, task, command->data,
			&(struct dim_sender){viewer->nqn, viewer->ip}, &failure) ||
	    (header.entity != SOURCE_HOST && !admission_as_ddc(session) &&
	     !WIRE_FAIL(&failure, STATUS_DENIED,
			"it has no key, and require_authentication asks for one"))) {
		log_refusal(viewer->nqn, &viewer->ip, &failure.error);
		session_complete(session, command->cid, failure.status, 0);
		buf_free(&records);
		return;
	}
	struct registration registration = {
		task,
		header.key,
		{header.entity, header.eid, viewer->nqn, header.name, header.version},
		cluster->dir.id,
		viewer->ip,
		viewer->dialled.ip,
		.port_local = header.port_local,
		.afresh = header.entity == SOURCE_DDC && is_afresh(session)};
	struct buf bytes =
		registration_command(nvme_actor(&room, viewer->nqn, &viewer->ip), &registration);
	struct dim_request *dim = request_new(session, command, sizeof(*dim));

	buf_append(&bytes, records.data, records.len);
	buf_free(&records);
	host_key(&dim->sender, viewer->nqn, &viewer->ip);
	session->visitor->wants_entry = false;
	if (header.entity == SOURCE_DDC) {
		session->is_host = false;
		session->has_registered_subsystems = true;
	}
	cluster_register(cluster, &bytes, assured, registered, dim);
}
