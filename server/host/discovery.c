#include "server/host/discovery.h"

#define TRIES_MAX 10
#define CHANGING "its log keeps changing while it is read"
#define REFUSING "it refuses to give the entries of its log"

static void header_read(void *context, const struct completion *completion);
static void piece_read(void *context, const struct completion *completion);
static void whole_read(void *context, const struct completion *completion);

static void get(struct discovery *discovery, uint64_t offset, size_t len, queue_done next)
{
	enum log_id lid = discovery->lid ? discovery->lid : LID_DISCOVERY;

	queue_run(discovery->host->queue, host_get_log(lid, discovery->lsp, offset, len), NULL, len,
		  next, discovery);
}

static void start(struct discovery *discovery)
{
	get(discovery, 0, LOG_HEADER_SIZE, header_read);
}

/* What looks like a broken log is most often one that changed while it was read. */
static void start_over(struct discovery *discovery, const char *why)
{
	discovery->tried_genctr = discovery->log.genctr;
	if (++discovery->tries == TRIES_MAX)
		host_fail(discovery->host, "%s", why);
	else
		start(discovery);
}

/* Whether the last attempt failed though the log stood still, so that its fault was a real one. */
static bool is_repeating(const struct discovery *discovery)
{
	return discovery->tries && discovery->tried_genctr == discovery->log.genctr;
}

static bool starts_with_header(const struct log_parser *log, struct reader data)
{
	return data.left >= LOG_AT_FORMAT && get64(data.at) == log->genctr &&
	       get64(data.at + LOG_AT_COUNT) == log->count;
}

static void header_read_again(void *context, const struct completion *completion)
{
	struct discovery *discovery = context;

	if (completion->status || !starts_with_header(&discovery->log, completion->data))
		start_over(discovery, CHANGING);
	else
		discovery->done(discovery->host->owner);
}

/* Exactly to the log's end: beyond it, Linux sends whatever is in its memory. */
static void read_more(struct discovery *discovery)
{
	const struct log_parser *log = &discovery->log;
	size_t left = log->size - log->offset, most = discovery->host->transfer_max;

	if (!left)
		get(discovery, 0, LOG_HEADER_SIZE, header_read_again);
	else if (!discovery->no_offsets)
		get(discovery, log->offset, MIN_OF(left, MIN_OF(most, PDU_DATA_MAX)), piece_read);
	else if (log->size <= most)
		get(discovery, 0, log->size, whole_read);
	else
		host_fail(discovery->host,
			  "it cannot read at an offset, and its log does not fit in one transfer");
}

static void take_entries(struct discovery *discovery, struct reader entries)
{
	struct error error;

	if (log_parser_feed(&discovery->log, entries, &error)) {
		read_more(discovery);
		return;
	}
	/* A log may mix basic and extended entries, though nothing marks which is which. */
	if (is_repeating(discovery))
		discovery->lsp &= ~(unsigned)LSP_EXTENDED;
	start_over(discovery, error.text);
}

static void whole_read(void *context, const struct completion *completion)
{
	struct discovery *discovery = context;
	struct reader data = completion->data;

	if (completion->status) {
		start_over(discovery, REFUSING);
	} else if (!starts_with_header(&discovery->log, data)) {
		start_over(discovery, CHANGING);
	} else {
		reader_take(&data, LOG_HEADER_SIZE);
		take_entries(discovery, data);
	}
}

/* LPA is no guide: Linux once claimed to take offsets, and sent the header whatever was asked. */
static void piece_read(void *context, const struct completion *completion)
{
	struct discovery *discovery = context;
	bool offset_failed = completion->status
				     ? completion->status == STATUS_CAUSE(STATUS_INVALID_FIELD)
				     : starts_with_header(&discovery->log, completion->data);

	discovery->no_offsets = offset_failed && is_repeating(discovery);
	if (offset_failed || completion->status)
		start_over(discovery, REFUSING);
	else
		take_entries(discovery, completion->data);
}

static void header_read(void *context, const struct completion *completion)
{
	struct discovery *discovery = context;
	struct error error;

	if (completion->status == STATUS_CAUSE(STATUS_DISCOVER_RESTART)) {
		start_over(discovery, CHANGING);
	} else if (completion->status == STATUS_CAUSE(STATUS_INVALID_FIELD) && discovery->lsp) {
		discovery->lsp = 0;
		start(discovery);
	} else if (!host_expect(discovery->host, completion, "Get Log Page")) {
		return;
	} else if (log_parser_begin(&discovery->log, completion->data.at, &error)) {
		read_more(discovery);
	} else if (discovery->lsp & LSP_EXTENDED) {
		/* A DDC need not report the length, and only basic entries can do without it. */
		discovery->lsp &= ~(unsigned)LSP_EXTENDED;
		start(discovery);
	} else {
		host_fail(discovery->host, "%s", error.text);
	}
}

void discovery_read(struct discovery *discovery, struct host *host, struct log_sink sink,
		    void (*done)(void *owner))
{
	discovery->host = host;
	discovery->log.sink = sink;
	discovery->done = done;
	discovery->tries = 0;
	start(discovery);
}

void discovery_free(struct discovery *discovery)
{
	log_parser_free(&discovery->log);
}
