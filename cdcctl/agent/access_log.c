#include "cdcctl/agent/access_log.h"

#include "common/agent_protocol.h"
#include "common/clock.h"
#include "common/text_check.h"

#define LOG_MAX (256 * MIB)

bool access_log_is_offered(struct nvme_client *client)
{
	return nvme_client_has_log(client, LID_ACCESS) ||
	       (!client->failed &&
		FAIL(client->error, "the CDC offers this NQN no access log, so no zones are "
				    "learned; it needs the right to register"));
}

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
			MIN_OF((size - answer.data.len + 3) / 4 * 4, client->host->transfer_max);

		ok = nvme_client_run(client, host_get_log(LID_ACCESS, 0, answer.data.len, len),
				     NULL, len, &answer);
	}
	if (ok && !(log = json_loadb((const char *)answer.data.data, size, 0, NULL)))
		error_format(client->error, "its access log is not JSON");
	buf_free(&answer.data);
	return log;
}

static void time_is_up(uv_timer_t *timer)
{
	struct dialer *dialer = timer->data;

	if (dialer->node && !dialer->client.failed)
		host_fail(dialer->client.host, "no answer in time");
}

json_t *access_log_fetch(struct dialer *dialer, const json_t *planned, uint64_t limit_ms)
{
	uint64_t until_ms = clock_steady_ms() + limit_ms;
	uv_timer_t timer = {.data = dialer};
	json_t *log = NULL;

	uv_update_time(&dialer->client.loop);
	uv_timer_init(&dialer->client.loop, &timer);
	uv_timer_start(&timer, time_is_up, limit_ms, 1);
	for (size_t i = 0; !log && i < dialer->nodes.len; i++) {
		uint64_t now = clock_steady_ms();

		if (now >= until_ms || !dial_connect(dialer, until_ms - now))
			break;
		if (access_log_is_offered(&dialer->client))
			log = access_log_read(&dialer->client, planned);
		dial_hang_up(dialer);
	}
	dial_hang_up(dialer);
	uv_close((uv_handle_t *)&timer, NULL);
	uv_run(&dialer->client.loop, UV_RUN_NOWAIT);
	return log;
}

bool access_log_describe_waiting(const json_t *log, const char *nqn, bool as_agent,
				 struct buf *text)
{
	json_int_t held = json_integer_value(json_object_get(log, "held"));

	if (as_agent && json_is_false(json_object_get(log, "admitted")))
		buf_printf(text, "this agent learns no zones");
	else if (held)
		buf_printf(text,
			   "another registrant has the subsystem of %lld of these paths, so no "
			   "host is given them",
			   held);
	else
		return false;
	buf_printf(text, " until an administrator runs: cdcctl registrants approve ");
	text_shell_word(text, nqn);
	return true;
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
