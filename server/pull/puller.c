#include "server/pull/puller.h"

#include <stdarg.h>
#include <stdio.h>

#include "common/log.h"
#include "common/metric.h"
#include "common/text.h"
#include "server/pull/jobs.h"
#include "store/registry/pulled.h"

#define KATO_MS 15000
#define BACKOFF_FIRST_MS 250
#define BACKOFF_MAX_MS 15000
#define RECONNECT_GAP_MS 250

METRIC(failures, METRIC_COUNTER, "cdcd_pull_failures_total",
       "Connections to a DDC that failed, or were given up.");

struct puller *puller_new(struct controller *controller, const struct ddc *ddc)
{
	struct puller *puller = mem_alloc(sizeof(*puller));

	puller->controller = controller;
	puller->id = ddc->id;
	puller->epoch = ddc->epoch;
	puller->target = ddc->target;
	puller->requests = ddc->requests;
	puller->good_ms = puller_now(puller);
	puller->removals.restarted = !ddc->connected;
	profile_inherit(puller, &ddc->profile);
	return puller;
}

/* A step that waits for the cluster still needs the association, so that is cleared afterwards. */
static void disconnect(struct puller *puller)
{
	struct association *on = &puller->on;

	host_close(&on->host);
	if (puller->resume)
		return;
	ddc_request_abandon(puller);
	discovery_free(&on->discovery);
	relay_free(&on->relay);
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
		MIN_OF((uint64_t)BACKOFF_FIRST_MS << MIN_OF(puller->backoff, 16), BACKOFF_MAX_MS);

	if (puller->retired)
		return;
	puller_warn(puller, "%s", why);
	metric_add(&failures, 0, 1);
	removals_interrupt(&puller->removals, ++puller->failures);
	puller->backoff++;
	puller->doubts_log = false;
	puller->state = PULLER_RETRYING;
	/* With jitter, so that the DDCs of a rack that comes back are not all dialled at once. */
	puller->due_ms = puller_now(puller) + delay / 2 + secret_random_id() % (delay / 2);
	disconnect(puller);
}

void puller_reconnect(struct puller *puller)
{
	bool wants_request = puller->on.wants_request;

	puller->due_ms = puller->dialled_ms + RECONNECT_GAP_MS;
	disconnect(puller);
	puller->on.wants_request = wants_request;
}

static void stepped(void *owner, const struct completion *completion)
{
	((struct puller *)owner)->step(owner, completion);
}

void puller_run(struct puller *puller, struct sqe sqe, struct buf *data, size_t len,
		puller_step next)
{
	puller->step = next;
	if (puller_is_connected(puller))
		queue_run(puller->on.host.queue, sqe, data, len, stepped, puller);
	else if (data)
		buf_free(data);
}

void puller_get_log(struct puller *puller, enum log_id lid, unsigned lsp, size_t len,
		    puller_step next)
{
	puller_run(puller, host_get_log(lid, lsp, 0, len), NULL, len, next);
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
	if (!puller_is_connected(puller))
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
		discovery_log_start(puller);
	} else if (on->wants_request) {
		on->wants_request = false;
		ddc_request_start(puller);
	} else if (!send_log_resend(puller) && !register_hosts_start(puller)) {
		on->busy = false;
		puller->backoff = 0;
		puller->state = on->persistent ? PULLER_CONNECTED : PULLER_POLLING;
		if (!on->persistent)
			disconnect(puller);
	}
}

void puller_done(struct puller *puller)
{
	if (puller_is_connected(puller))
		start_next_job(puller);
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
		puller_listen(puller);
	if (!puller->on.busy)
		start_next_job(puller);
}

void puller_listen(struct puller *puller)
{
	queue_listen(puller->on.host.queue, on_event, puller);
}

static void on_ready(void *owner)
{
	struct puller *puller = owner;
	const char *objection = strcmp(puller->on.host.nqn, puller_model(puller)->state.nqn) == 0
					? "this address is the CDC itself"
					: keys_objection(puller);

	quirks_pass_trial(&puller->quirks);
	if (objection)
		puller_fail(puller, objection);
	else
		negotiate_start(puller);
}

/* Whether the command that was on trial may have caused the failure. */
static bool is_culpable(const struct host *host)
{
	if (host->stage == HOST_IDENTIFIED)
		return true;
	/* A DDC without persistent connections may refuse KATO, but not for these reasons. */
	return host->stage == HOST_CONNECTING && host->refusal &&
	       host->refusal != STATUS_CAUSE(STATUS_CONNECT_BUSY) &&
	       host->refusal != STATUS_CAUSE(STATUS_CONNECT_HOST);
}

static void on_failed(void *owner, const char *why)
{
	struct puller *puller = owner;
	const struct host *host = &puller->on.host;
	struct error error;

	if (quirks_blame(&puller->quirks, is_culpable(host), puller_now(puller),
			 puller_poll_ms(puller))) {
		puller_reconnect(puller);
		return;
	}
	error_format(&error, "%s%s", why,
		     host_lacks_key(host) ? ", and neither its NQN nor the CDC's has a dhchap_key"
					  : "");
	puller_fail(puller, error.text);
}

static void dial(struct puller *puller)
{
	static const struct host_handler handler = {on_ready, on_failed};
	const struct model *model = puller_model(puller);
	const struct ddc_target *target = &puller->target;
	struct host_options options = {.remote = target->endpoint,
				       .header_digest = target->flags & DDC_HEADER_DIGEST,
				       .data_digest = target->flags & DDC_DATA_DIGEST,
				       .tls = target->flags & DDC_TLS,
				       .tls_identity_v0 = target->flags & DDC_TLS_V0,
				       .registers = true};
	uint8_t hash[SECRET_HASH_SIZE];

	text_copy(options.hostnqn, NQN_SIZE, model->state.nqn);
	text_copy(options.subnqn, NQN_SIZE, target->subnqn[0] ? target->subnqn : NQN_DISCOVERY);
	/* Every node is the same host, with an id that follows from its NQN. */
	secret_hash(hash, model->state.nqn);
	memcpy(options.hostid, hash, HOSTID_SIZE);
	keys_choose(puller, &options);
	if (options.tls && !options.ring.keys[KEY_TLS].len) {
		puller_fail(puller, "tls is set, and neither its NQN nor the CDC's has a tls_psk");
		return;
	}
	puller->dialled_ms = puller_now(puller);
	quirks_review(&puller->quirks, puller->dialled_ms);
	quirks_begin_trial(&puller->quirks, QUIRK_NO_KEEP_ALIVE);
	options.kato_ms = quirks_avoid(&puller->quirks, QUIRK_NO_KEEP_ALIVE) ? 0 : KATO_MS;
	puller->on.busy = puller->on.wants_pull = true;
	host_connect(&puller->on.host, puller->controller->cluster->loop, &options, &handler,
		     puller);
}

static void review_keys(struct puller *puller)
{
	const char *objection = puller->on.busy ? NULL : keys_objection(puller);

	if (keys_have_changed(puller))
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
	uint64_t grace = puller_model(puller)->state.settings.presence_grace_seconds * 1000ULL;

	if (!puller->failures)
		puller->good_ms = puller_now(puller);
	if (!ddc->connected || puller->reporting_loss || puller->resume ||
	    puller_now(puller) - puller->good_ms < grace ||
	    !cluster_ready(puller->controller->cluster))
		return;
	struct buf command = pulled_loss_command(puller->id, puller->epoch);
	puller->reporting_loss = true;
	cluster_submit(puller->controller->cluster, &command, loss_reported, puller);
}

void puller_advance(struct puller *puller, bool tick)
{
	const struct ddc *ddc = ddcs_find(&puller_model(puller)->ddcs, puller->id);
	struct association *on = &puller->on;

	if (!ddc)
		return;
	if (ddc->requests != puller->requests && (puller_is_connected(puller) || !puller->resume)) {
		puller->requests = ddc->requests;
		puller->due_ms = 0;
		on->wants_pull = true;
	}
	if (tick)
		report_loss(puller, ddc);
	if (puller_is_connected(puller) && tick)
		review_keys(puller);
	/* Without a leader, a pull could not be recorded. */
	bool due =
		puller_now(puller) >= puller->due_ms && cluster_ready(puller->controller->cluster);
	if (puller_is_connected(puller) && !on->busy) {
		/* Not every DDC tells of every change, so a connected one is polled as well. */
		on->wants_pull |= due;
		start_next_job(puller);
	} else if (!puller_is_connected(puller) && !puller->resume && due) {
		dial(puller);
	}
}

struct viewer puller_viewer(const struct puller *puller, char name[NQN_SIZE])
{
	struct ddc ddc = {.id = puller->id};
	struct viewer viewer = {.ip = puller->target.endpoint.ip};

	memcpy(ddc.nqn, puller->on.host.nqn, sizeof(ddc.nqn));
	viewer.nqn = ddcs_name(&ddc, name);
	if (puller_is_connected(puller))
		viewer.dialled.ip = queue_source(puller->on.host.queue);
	return viewer;
}

struct actor puller_actor(const struct puller *puller, struct actor_room *room)
{
	return nvme_actor(room, puller->on.host.nqn[0] ? puller->on.host.nqn : NQN_DISCOVERY,
			  &puller->target.endpoint.ip);
}
