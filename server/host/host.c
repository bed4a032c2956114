#include "server/host/host.h"

#include <stdarg.h>
#include <stdio.h>

#include "common/text.h"
#include "server/host/authenticate.h"

#define QUEUE_SIZE 32
#define READY_POLL_MS 100
#define READY_LEAST_MS 1000
#define CAP_TIMEOUT_MS(cap) (((cap) >> 24) * 500ULL)
#define TRANSFER_MAX PDU_C2H_DATA_MAX

void host_close(struct host *host)
{
	if (host->queue)
		(host->stage >= HOST_ENABLED ? queue_shut_down : queue_close)(host->queue);
	host->queue = NULL;
	dh_cancel(host->dh);
	host->dh = NULL;
}

void host_hand_over(struct host *host, const struct host_handler *handler, void *owner)
{
	host->handler = handler;
	host->owner = owner;
}

void host_fail(struct host *host, const char *format, ...)
{
	struct error why;
	va_list args;

	va_start(args, format);
	vsnprintf(why.text, sizeof(why.text), format, args);
	va_end(args);
	host_close(host);
	host->handler->failed(host->owner, why.text);
}

bool host_expect(struct host *host, const struct completion *completion, const char *command)
{
	if (completion->status == STATUS_OK)
		return true;
	host->refusal = completion->status;
	host_fail(host, "it refused %s with status type %u, code %02Xh", command,
		  completion->status >> 9, completion->status >> 1 & 0xff);
	return false;
}

bool host_lacks_key(const struct host *host)
{
	return host->stage == HOST_AUTHENTICATING && !host->options.ring.keys[KEY_HOST].len;
}

struct sqe host_get_log(enum log_id lid, unsigned lsp, uint64_t offset, size_t len)
{
	uint32_t count = (uint32_t)(len / 4 - 1);

	return (struct sqe){OP_GET_LOG,
			    0,
			    {lid | lsp << 8 | count << 16, count >> 16, (uint32_t)offset,
			     (uint32_t)(offset >> 32)}};
}

static void identified(void *context, const struct completion *completion)
{
	struct host *host = context;
	const uint8_t *id = completion->data.at;

	if (!host_expect(host, completion, "Identify"))
		return;
	if (!nqn_from_field(host->nqn, id + ID_AT_SUBNQN, NQN_FIELD_SIZE) ||
	    strcmp(host->nqn, NQN_DISCOVERY) == 0)
		host->nqn[0] = 0;
	host->transfer_max = TRANSFER_MAX;
	if (id[ID_AT_MDTS])
		host->transfer_max = MIN_OF(4 * KIB << MIN_OF(id[ID_AT_MDTS], 16), TRANSFER_MAX);
	text_from_field(host->model, id + ID_AT_MODEL, ID_MODEL_SIZE);
	host->oaes = get32(id + ID_AT_OAES);
	host->dctype = id[ID_AT_DCTYPE];
	host->stage = HOST_IDENTIFIED;
	host->handler->ready(host->owner);
}

static const struct sqe get_status = {OP_FABRICS, FABRICS_GET, {0, PROPERTY_CSTS}};

static void status_read(void *context, const struct completion *completion);

static void capabilities_read(void *context, const struct completion *completion)
{
	struct host *host = context;
	uint64_t timeout_ms = completion->status ? 0 : CAP_TIMEOUT_MS(completion->result);

	host->ready_by_ms = uv_now(host->loop) + MAX_OF(timeout_ms, READY_LEAST_MS);
	queue_run(host->queue, get_status, NULL, 0, status_read, host);
}

/* Most controllers are ready at once, so CAP.TO is read only from one that is not. */
static void status_read(void *context, const struct completion *completion)
{
	struct host *host = context;

	if (!host_expect(host, completion, "to be enabled"))
		return;
	if (completion->result & CSTS_READY) {
		host->stage = HOST_ENABLED;
		queue_run(host->queue, (struct sqe){OP_IDENTIFY, 0, {IDENTIFY_CONTROLLER}}, NULL,
			  IDENTIFY_SIZE, identified, host);
	} else if (!host->ready_by_ms) {
		queue_run(host->queue,
			  (struct sqe){OP_FABRICS, FABRICS_GET, {PROPERTY_WIDE, PROPERTY_CAP}},
			  NULL, 0, capabilities_read, host);
	} else if ((completion->result & CSTS_FATAL) || uv_now(host->loop) > host->ready_by_ms) {
		host_fail(host, "the controller did not become ready");
	} else {
		queue_run_later(host->queue, READY_POLL_MS, get_status, status_read, host);
	}
}

static void configured(void *context, const struct completion *completion)
{
	struct host *host = context;

	if (host_expect(host, completion, "to be enabled"))
		queue_run(host->queue, get_status, NULL, 0, status_read, host);
}

static void enable(struct host *host)
{
	host->stage = HOST_ENABLING;
	queue_run(host->queue,
		  (struct sqe){OP_FABRICS, FABRICS_SET, {0, PROPERTY_CC, CC_HOST_DEFAULT}}, NULL, 0,
		  configured, host);
}

static void connected(void *context, const struct completion *completion)
{
	struct host *host = context;

	if (!host_expect(host, completion, "Connect"))
		return;
	if (!(completion->result & CONNECT_AUTHENTICATE)) {
		enable(host);
		return;
	}
	host->stage = HOST_AUTHENTICATING;
	if (host_lacks_key(host))
		host_fail(host, "it asks for authentication");
	else
		authenticate_start(host, enable);
}

static void initialized(void *owner)
{
	struct host *host = owner;
	const struct host_options *options = &host->options;
	uint32_t attributes = options->registers ? CONNECT_CONNENT : 0;
	struct buf data = {0};
	uint8_t *at = buf_extend(&data, CONNECT_DATA_SIZE);

	memcpy(at, options->hostid, HOSTID_SIZE);
	put16(at + CONNECT_AT_CNTLID, CNTLID_DYNAMIC);
	text_to_field(at + CONNECT_AT_SUBNQN, NQN_FIELD_SIZE, options->subnqn, 0);
	text_to_field(at + CONNECT_AT_HOSTNQN, NQN_FIELD_SIZE, options->hostnqn, 0);
	host->stage = HOST_CONNECTING;
	queue_run(host->queue,
		  (struct sqe){OP_FABRICS,
			       FABRICS_CONNECT,
			       {0, (QUEUE_SIZE - 1) | attributes << 16, options->kato_ms}},
		  &data, 0, connected, host);
}

static void queue_failed(void *owner, const char *why)
{
	host_fail(owner, "%s", why);
}

void host_connect(struct host *host, uv_loop_t *loop, const struct host_options *options,
		  const struct host_handler *handler, void *owner)
{
	static const struct queue_handler own = {initialized, queue_failed};

	*host = (struct host){
		.options = *options, .loop = loop, .handler = handler, .owner = owner};
	host->queue = queue_dial(loop, options, false, &own, host);
}
