#include "server/controller/waiting.h"

#include "server/controller/dispatch.h"

/* Time for a leader to be elected, and to take back the ids of a node that has died. */
#define ID_WAIT_MS 3000
#define RESUMED_PER_TURN 128

struct waiting {
	struct request request;
	struct list entry;
	enum wait_reason reason;
	uint64_t since_ms;
	size_t data_len;
	uint8_t sqe[SQE_SIZE], data[];
};

void waiting_add(struct session *session, const struct nvme_command *command,
		 enum wait_reason reason)
{
	struct controller *controller = session->controller;
	struct waiting *it = request_new(session, command, sizeof(*it) + command->data.left);

	it->reason = reason;
	it->since_ms = session_now(session);
	it->data_len = command->data.left;
	memcpy(it->sqe, command->sqe, SQE_SIZE);
	if (it->data_len)
		memcpy(it->data, command->data.at, it->data_len);
	list_append(&controller->waiting, &it->entry);
	if (reason == WAIT_FOR_ID) {
		controller->cntlids.wanted++;
		cntlids_advance(&controller->cntlids);
	}
}

static bool is_due(const struct waiting *it, uint64_t now)
{
	const struct session *session = it->request.session;
	const struct cntlids *cntlids = &it->request.controller->cntlids;

	if (!session)
		return true;
	if (it->reason == WAIT_FOR_REGISTRATION)
		return !session->unapplied_count;
	return cntlids->spare_count ||
	       (now >= it->since_ms + ID_WAIT_MS && !cntlids_expects_more(cntlids));
}

static void resume(struct waiting *it)
{
	struct nvme_command command = {it->sqe, it->request.cid, reader_of(it->data, it->data_len),
				       .has_waited = true};

	list_remove(&it->entry);
	it->request.controller->cntlids.wanted -= it->reason == WAIT_FOR_ID;
	if (it->request.session)
		dispatch_command(it->request.session, &command);
	request_free(&it->request);
}

bool waiting_advance(struct controller *controller)
{
	uint64_t now = cluster_read_up_to(controller->cluster);
	size_t resumed = 0;

	LIST_EACH (node, &controller->waiting) {
		struct waiting *it = CONTAINER_OF(node, struct waiting, entry);

		if (!is_due(it, now))
			continue;
		if (resumed++ == RESUMED_PER_TURN)
			return true;
		resume(it);
	}
	return false;
}
