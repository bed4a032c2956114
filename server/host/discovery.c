#include "server/host/discovery.h"

#define TRIES_MAX 10
#define CHANGING "its log keeps changing while it is read"

static void header_read(void *context, const struct completion *completion);
static void piece_read(void *context, const struct completion *completion);

static void get(struct discovery *discovery, uint64_t offset, size_t len, queue_done next)
{
	queue_run(discovery->host->queue, host_get_log(LID_DISCOVERY, discovery->lsp, offset, len),
		  NULL, len, next, discovery);
}

static void start(struct discovery *discovery)
{
	get(discovery, 0, LOG_HEADER_SIZE, header_read);
}

/* What looks like a broken log is most often one that changed while it was read. */
static void start_over(struct discovery *discovery, const char *why)
{
	if (++discovery->tries == TRIES_MAX)
		host_fail(discovery->host, "%s", why);
	else
		start(discovery);
}

static void header_read_again(void *context, const struct completion *completion)
{
	struct discovery *discovery = context;
	const struct log_parser *log = &discovery->log;

	if (completion->status || get64(completion->data.at) != log->genctr ||
	    get64(completion->data.at + LOG_AT_COUNT) != log->count)
		start_over(discovery, CHANGING);
	else
		discovery->done(discovery->host->owner);
}

/* Exactly to the log's end: beyond it, Linux sends whatever is in its memory. */
static void read_more(struct discovery *discovery)
{
	const struct log_parser *log = &discovery->log;
	size_t len = MIN_OF(log->size - log->offset,
			    MIN_OF(discovery->host->transfer_max, PDU_DATA_MAX));

	if (len)
		get(discovery, log->offset, len, piece_read);
	else
		get(discovery, 0, LOG_HEADER_SIZE, header_read_again);
}

static void piece_read(void *context, const struct completion *completion)
{
	struct discovery *discovery = context;
	struct error error = {"it refuses to give the entries of its log"};

	if (completion->status || !log_parser_feed(&discovery->log, completion->data, &error))
		start_over(discovery, error.text);
	else
		read_more(discovery);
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
