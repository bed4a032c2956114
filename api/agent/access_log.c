#include "api/agent/access_log.h"

#define LOG_MAX (256 * MIB)

/* Takes message. */
static bool send_message(struct nvme_client *client, json_t *message, struct nvme_answer *answer)
{
	struct buf data = {0};

	json_write(&data, message);
	json_decref(message);
	while (data.len % 4)
		buf_u8(&data, ' ');
	return nvme_client_run(client, (struct sqe){OP_AGENT, 0, {AGENT_PROTOCOL}}, &data, 0,
			       answer);
}

json_t *access_log_read(struct nvme_client *client, const json_t *planned)
{
	struct nvme_answer answer = {0};
	bool ok = send_message(client, json_pack("{sO*}", "planned", planned), &answer);
	size_t size = MIN_OF(answer.result, LOG_MAX);
	json_t *log = NULL;

	while (ok && answer.data.len < size) {
		size_t len =
			MIN_OF((size - answer.data.len + 3) / 4 * 4, client->host.transfer_max);

		ok = nvme_client_run(client, host_get_log(LID_ACCESS, 0, answer.data.len, len),
				     NULL, len, &answer);
	}
	if (ok && !(log = json_loadb((const char *)answer.data.data, size, 0, NULL)))
		error_format(client->error, "its access log is not JSON");
	buf_free(&answer.data);
	return log;
}

bool access_log_report(struct nvme_client *client, const json_t *log, const json_t *report)
{
	struct nvme_answer answer = {0};
	bool ok = send_message(client,
			       json_pack("{sO* sO}", "revision", json_object_get(log, "revision"),
					 "report", report),
			       &answer);

	buf_free(&answer.data);
	return ok;
}
