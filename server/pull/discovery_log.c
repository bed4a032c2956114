#include <nettle/sha2.h>

#include "common/clock.h"
#include "common/metric.h"
#include "server/pull/jobs.h"

METRIC(pulls, METRIC_COUNTER, "cdcd_pulls_total", "Logs that were read whole from a DDC.");

static void succeed(struct puller *puller)
{
	struct relay *relay = &puller->on.relay;

	metric_add(&pulls, 0, 1);
	puller->failures = 0;
	puller->pulled_wall_ms = clock_wall_ms();
	if (relay->skipped)
		puller_warn(puller, "%zu of its entries are unusable and left out: %s",
			    relay->skipped, relay->why_skipped.text);
	else
		puller->error.text[0] = 0;
	relay_free(relay);
	puller_done(puller);
}

static void recorded(struct puller *puller, const struct outcome *outcome)
{
	if (outcome->code != OUTCOME_OK) {
		memset(puller->pulled_hash, 0, sizeof(puller->pulled_hash));
		puller_fail(puller, outcome->error.text);
	} else if (puller_is_connected(puller)) {
		succeed(puller);
	}
}

static void record(void *owner)
{
	struct puller *puller = owner;
	const struct association *on = &puller->on;
	const struct ddc *ddc = ddcs_find(puller_model(puller), puller->id);
	uint8_t hash[SHA256_DIGEST_SIZE];
	struct sha256_ctx context;
	struct actor_room room;
	struct buf command = ddcs_pulled_command(puller_actor(puller, &room), puller->id,
						 puller->epoch, on->requests, on->host.nqn);

	buf_append(&command, on->relay.records.data, on->relay.records.len);
	sha256_init(&context);
	sha256_update(&context, command.len, command.data);
	sha256_digest(&context, sizeof(hash), hash);
	if (ddc && ddc->connected && !puller->reporting_loss &&
	    memcmp(hash, puller->pulled_hash, sizeof(hash)) == 0) {
		buf_free(&command);
		succeed(puller);
		return;
	}
	memcpy(puller->pulled_hash, hash, sizeof(hash));
	puller_await(puller, &command, recorded);
}

void discovery_log_start(struct puller *puller)
{
	const struct model *model = puller_model(puller);
	struct association *on = &puller->on;

	on->relay.ddc = puller->target.endpoint.ip;
	on->relay.own_nqn = model->nqn;
	on->relay.nodes = &model->nodes;
	/* With room for the DDC's own ports, which are not kept. */
	on->relay.max_entries = model->settings.max_entries_per_entity + 256UL;
	on->requests = puller->requests;
	discovery_read(&on->discovery, &on->host, relay_sink(&on->relay), record);
}
