#include <nettle/sha2.h>

#include "common/clock.h"
#include "common/metric.h"
#include "server/pull/jobs.h"

#define TRIES_MAX 8

METRIC(pulls, METRIC_COUNTER, "cdcd_pulls_total", "Logs that were read whole from a DDC.");

static void header_read(struct puller *puller, const struct completion *completion);

static void read_header(struct puller *puller, puller_step next)
{
	puller_get_log(puller, LID_DISCOVERY, puller->on.lsp, 0, LOG_HEADER_SIZE, next);
}

/* What looks like a broken log is most often one that changed while it was read. */
static void start_over(struct puller *puller, const char *why)
{
	if (++puller->on.tries == TRIES_MAX)
		puller_fail(puller, why);
	else
		read_header(puller, header_read);
}

static void succeed(struct puller *puller)
{
	const struct pulled_log *log = &puller->on.log;

	metric_add(&pulls, 0, 1);
	puller->failures = 0;
	puller->pulled_wall_ms = clock_wall_ms();
	if (log->skipped)
		puller_warn(puller, "%zu of its entries are unusable and left out: %s",
			    log->skipped, log->why_skipped.text);
	else
		puller->error.text[0] = 0;
	pulled_log_free(&puller->on.log);
	puller_done(puller);
}

static void recorded(struct puller *puller, const struct outcome *outcome)
{
	if (outcome->code != OUTCOME_OK) {
		memset(puller->pulled_hash, 0, sizeof(puller->pulled_hash));
		puller_fail(puller, outcome->error.text);
	} else if (puller->on.initiator) {
		succeed(puller);
	}
}

static void record(struct puller *puller)
{
	const struct association *on = &puller->on;
	const struct ddc *ddc = ddcs_find(puller_model(puller), puller->id);
	uint8_t hash[SHA256_DIGEST_SIZE];
	struct sha256_ctx context;
	struct actor_room room;
	struct buf command = ddcs_pulled_command(puller_actor(puller, &room), puller->id,
						 puller->epoch, on->requests, on->nqn);

	buf_append(&command, on->log.records.data, on->log.records.len);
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

static void header_read_again(struct puller *puller, const struct completion *completion)
{
	const struct pulled_log *log = &puller->on.log;

	if (completion->status || get64(completion->data.at) != log->genctr ||
	    get64(completion->data.at + LOG_AT_COUNT) != log->count)
		start_over(puller, "its log keeps changing while it is read");
	else
		record(puller);
}

static void piece_read(struct puller *puller, const struct completion *completion);

/* Exactly to the log's end: beyond it, Linux sends whatever is in its memory. */
static void read_more(struct puller *puller)
{
	const struct association *on = &puller->on;
	size_t len = MIN_OF(on->log.size - on->log.offset, MIN_OF(on->transfer_max, PDU_DATA_MAX));

	if (len)
		puller_get_log(puller, LID_DISCOVERY, on->lsp, on->log.offset, len, piece_read);
	else
		read_header(puller, header_read_again);
}

static void piece_read(struct puller *puller, const struct completion *completion)
{
	struct error error = {"it refuses to give the entries of its log"};

	if (completion->status || !pulled_log_feed(&puller->on.log, completion->data, &error))
		start_over(puller, error.text);
	else
		read_more(puller);
}

static void header_read(struct puller *puller, const struct completion *completion)
{
	struct association *on = &puller->on;
	struct error error;

	if (completion->status == STATUS_CAUSE(STATUS_DISCOVER_RESTART)) {
		start_over(puller, "its log keeps changing while it is read");
	} else if (completion->status == STATUS_CAUSE(STATUS_INVALID_FIELD) && on->lsp) {
		on->lsp = 0;
		read_header(puller, header_read);
	} else if (!puller_expect(puller, completion, "Get Log Page")) {
		return;
	} else if (pulled_log_begin(&on->log, completion->data.at, &error)) {
		read_more(puller);
	} else if (on->lsp & LSP_EXTENDED) {
		/* A DDC need not report the length, and only basic entries can do without it. */
		on->lsp &= ~(unsigned)LSP_EXTENDED;
		read_header(puller, header_read);
	} else {
		puller_fail(puller, error.text);
	}
}

void fetch_start(struct puller *puller)
{
	const struct model *model = puller_model(puller);
	struct association *on = &puller->on;

	on->log.ddc = puller->target.endpoint.ip;
	on->log.own_nqn = model->nqn;
	on->log.nodes = &model->nodes;
	/* With room for the DDC's own ports, which are not kept. */
	on->log.max_entries = model->settings.max_entries_per_entity + 256UL;
	on->requests = puller->requests;
	on->tries = 0;
	read_header(puller, header_read);
}
