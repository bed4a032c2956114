#include "server/pull/puller.h"

#include <stdarg.h>
#include <stdio.h>

#include "common/log.h"
#include "common/metric.h"
#include "server/auth/psk.h"
#include "server/pull/jobs.h"

#define BACKOFF_FIRST_MS 250
#define BACKOFF_MAX_MS 15000

METRIC(failures, METRIC_COUNTER, "cdcd_pull_failures_total",
       "Connections to a DDC that failed, or were given up.");

static uint64_t now(const struct puller *puller)
{
	return uv_now(puller->controller->cluster->loop);
}

struct puller *puller_new(struct controller *controller, const struct ddc *ddc)
{
	struct puller *puller = mem_alloc(sizeof(*puller));

	puller->controller = controller;
	puller->id = ddc->id;
	puller->epoch = ddc->epoch;
	puller->target = ddc->target;
	puller->requests = ddc->requests;
	puller->good_ms = now(puller);
	return puller;
}

/* A step that waits for the cluster still needs the association, so that is cleared afterwards. */
static void disconnect(struct puller *puller)
{
	struct association *on = &puller->on;

	if (on->initiator)
		initiator_close(on->initiator);
	on->initiator = NULL;
	dh_cancel(on->dh);
	on->dh = NULL;
	if (puller->resume)
		return;
	request_abandon(puller);
	pulled_log_free(&on->log);
	logpage_free(&on->sending.page);
	page_unref(on->hosts.page);
	vec_free(&on->hosts.gone);
	vec_free(&on->hosts.fresh);
	*on = (struct association){0};
}

void puller_retire(struct puller *puller)
{
	puller->retired = true;
	disconnect(puller);
	if (puller->resume || puller->reporting_loss)
		return;
	page_unref(puller->registered_hosts);
	free(puller);
}

void puller_warn(struct puller *puller, const char *format, ...)
{
	char address[ENDPOINT_TEXT_SIZE];
	struct error error;
	va_list args;

	va_start(args, format);
	vsnprintf(error.text, sizeof(error.text), format, args);
	va_end(args);
	if (strcmp(error.text, puller->error.text) != 0)
		log_warn("the DDC at %s: %s", endpoint_format(&puller->target.endpoint, address),
			 error.text);
	puller->error = error;
}

void puller_fail(struct puller *puller, const char *why)
{
	uint64_t delay =
		MIN_OF((uint64_t)BACKOFF_FIRST_MS << MIN_OF(puller->failures, 16), BACKOFF_MAX_MS);

	if (puller->retired)
		return;
	puller_warn(puller, "%s", why);
	metric_add(&failures, 0, 1);
	puller->failures++;
	puller->state = PULLER_RETRYING;
	/* With jitter, so that the DDCs of a rack that comes back are not all dialled at once. */
	puller->dial_ms = now(puller) + delay / 2 + secret_random_id() % (delay / 2);
	disconnect(puller);
}

bool puller_expect(struct puller *puller, const struct completion *completion, const char *command)
{
	struct error why;

	if (completion->status == STATUS_OK)
		return true;
	error_format(&why, "it refused %s with status type %u, code %02Xh", command,
		     completion->status >> 9, completion->status >> 1 & 0xff);
	puller_fail(puller, why.text);
	return false;
}

static void stepped(void *owner, const struct completion *completion)
{
	((struct puller *)owner)->step(owner, completion);
}

void puller_run(struct puller *puller, struct sqe sqe, struct buf *data, size_t len,
		puller_step next)
{
	puller->step = next;
	if (puller->on.initiator)
		initiator_run(puller->on.initiator, sqe, data, len, stepped);
	else if (data)
		buf_free(data);
}

/* RAE is always clear: a spare event costs one more pull, and a lost one a stale log. */
void puller_get_log(struct puller *puller, enum log_id lid, unsigned lsp, uint64_t offset,
		    size_t len, puller_step next)
{
	uint32_t count = (uint32_t)(len / 4 - 1);

	puller_run(puller,
		   (struct sqe){OP_GET_LOG,
				0,
				{lid | lsp << 8 | count << 16, count >> 16, (uint32_t)offset,
				 (uint32_t)(offset >> 32)}},
		   NULL, len, next);
}

static void resumed(void *context, const struct outcome *outcome)
{
	struct puller *puller = context;
	puller_resume next = puller->resume;

	puller->resume = NULL;
	if (puller->retired) {
		puller_retire(puller);
		return;
	}
	next(puller, outcome);
	if (!puller->on.initiator)
		disconnect(puller);
}

void puller_await(struct puller *puller, struct buf *command, puller_resume next)
{
	puller->resume = next;
	if (command)
		cluster_submit(puller->controller->cluster, command, resumed, puller);
	else
		cluster_read(puller->controller->cluster, resumed, puller);
}

static void start_next_job(struct puller *puller)
{
	struct association *on = &puller->on;

	on->busy = true;
	if (on->wants_pull) {
		on->wants_pull = false;
		fetch_start(puller);
	} else if (on->wants_request) {
		on->wants_request = false;
		request_start(puller);
	} else if (!send_log_resend(puller) && !register_hosts_start(puller)) {
		on->busy = false;
		puller->state = on->persistent ? PULLER_CONNECTED : PULLER_POLLING;
		puller->dial_ms = now(puller) + puller->target.poll_seconds * 1000ULL;
		if (!on->persistent)
			disconnect(puller);
	}
}

void puller_done(struct puller *puller)
{
	if (puller->on.initiator)
		start_next_job(puller);
}

static void on_initialized(void *owner)
{
	associate_start(owner);
}

static void on_event(void *owner, const struct completion *completion)
{
	struct puller *puller = owner;
	unsigned lid = completion->result >> 16 & 0xff;

	puller->on.wants_pull |= !completion->status && lid == LID_DISCOVERY;
	puller->on.wants_request |= !completion->status && lid == LID_DDC_REQUEST;
	if (completion->status)
		puller->on.persistent = false;
	else
		initiator_listen(puller->on.initiator);
	if (!puller->on.busy)
		start_next_job(puller);
}

static void on_failed(void *owner, const char *why)
{
	puller_fail(owner, why);
}

static void dial(struct puller *puller)
{
	static const struct initiator_handler handler = {on_initialized, on_event, on_failed};
	struct framing digests = {puller->target.flags & DDC_HEADER_DIGEST,
				  puller->target.flags & DDC_DATA_DIGEST, 0};

	const struct chap *chap = &puller->on.chap;
	bool tls = puller->target.flags & DDC_TLS;
	struct psk psk;

	authenticate_prepare(puller);
	if (tls && !chap->ring.keys[KEY_TLS].len) {
		puller_fail(puller, "tls is set, and neither its NQN nor the CDC's has a tls_psk");
		return;
	}
	puller->on.busy = puller->on.wants_pull = true;
	puller->on.initiator = initiator_dial(puller->controller->cluster->loop,
					      &puller->target.endpoint, digests, &handler, puller);
	if (!tls)
		return;
	psk_derive(&psk, &chap->ring.keys[KEY_TLS], chap->hostnqn, chap->subnqn,
		   (struct psk_form){!(puller->target.flags & DDC_TLS_V0), chap->ring.tls_compat});
	tls_connect(&puller->on.initiator->tls, psk.identity, psk.key);
}

static void review_keys(struct puller *puller)
{
	const struct credential *credential = authenticate_credential(puller);
	const char *objection = puller->on.busy ? NULL : authenticate_objection(puller);

	if ((credential ? credential->stamp : 0) != puller->on.credential)
		objection = "its keys have changed";
	if (objection)
		puller_fail(puller, objection);
}

static void loss_reported(void *context, const struct outcome *outcome)
{
	struct puller *puller = context;

	puller->reporting_loss = false;
	if (puller->retired)
		puller_retire(puller);
}

/* NCC is set only after the grace period, so that a reconnect or a new owner flips nothing. */
static void report_loss(struct puller *puller, const struct ddc *ddc)
{
	uint64_t grace = puller_model(puller)->settings.presence_grace_seconds * 1000ULL;

	if (!puller->failures)
		puller->good_ms = now(puller);
	if (!ddc->connected || puller->reporting_loss || puller->resume ||
	    now(puller) - puller->good_ms < grace || !cluster_ready(puller->controller->cluster))
		return;
	struct buf command = ddcs_lost_command(puller->id, puller->epoch);
	puller->reporting_loss = true;
	cluster_submit(puller->controller->cluster, &command, loss_reported, puller);
}

void puller_advance(struct puller *puller, bool tick)
{
	const struct ddc *ddc = ddcs_find(puller_model(puller), puller->id);
	struct association *on = &puller->on;

	if (!ddc)
		return;
	if (ddc->requests != puller->requests && (on->initiator || !puller->resume)) {
		puller->requests = ddc->requests;
		puller->dial_ms = 0;
		on->wants_pull = true;
	}
	if (tick)
		report_loss(puller, ddc);
	if (on->initiator && tick)
		review_keys(puller);
	if (on->initiator && tick)
		initiator_tick(on->initiator);
	if (on->initiator && !on->busy)
		start_next_job(puller);
	/* Without a leader, a pull could not be recorded. */
	else if (!on->initiator && !puller->resume && now(puller) >= puller->dial_ms &&
		 cluster_ready(puller->controller->cluster))
		dial(puller);
}

struct viewer puller_viewer(const struct puller *puller, char name[NQN_SIZE])
{
	struct ddc ddc = {.id = puller->id};
	struct viewer viewer = {.ip = puller->target.endpoint.ip};

	memcpy(ddc.nqn, puller->on.nqn, sizeof(ddc.nqn));
	viewer.nqn = ddcs_name(&ddc, name);
	if (puller->on.initiator)
		viewer.dialled.ip = puller->on.initiator->local;
	return viewer;
}

struct actor puller_actor(const struct puller *puller, struct actor_room *room)
{
	return nvme_actor(room, puller->on.nqn[0] ? puller->on.nqn : NQN_DISCOVERY,
			  &puller->target.endpoint.ip);
}
