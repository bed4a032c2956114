#include "server/host/queue.h"

#include <stdarg.h>
#include <stdio.h>

#include "common/stream.h"
#include "common/tls.h"
#include "server/auth/psk.h"

#define TICK_MS 250
#define TIMEOUT_MS 10000
#define SHUTDOWN_TIMEOUT_MS 1000
#define MAX_DATA_LEAST 4096

enum slot_use {
	SLOT_COMMAND,
	SLOT_KEEP_ALIVE,
	SLOT_EVENT,
	SLOTS
};

struct slot {
	struct sqe sqe;
	queue_done done; /* may be NULL */
	void *context;
	struct buf data;
	size_t len, moved;
	bool busy, writes, delayed;
	uint16_t cid;
	uint64_t sent_ms;
};

struct queue {
	const struct queue_handler *handler; /* NULL once the owner has let go */
	void *owner;
	uv_tcp_t tcp;
	uv_timer_t timer;
	unsigned handles; /* those that libuv still has */
	uv_connect_t connect;
	int dial_error;
	struct ip source;
	struct tls tls;
	struct framing wanted, framing;
	size_t max_data; /* 0 until ICResp */
	bool kickstart, closed, keeps_alive;
	uint64_t started_ms, timeout_ms, keep_alive_ms, silence_ms;
	uint16_t last_cid;
	struct slot slots[SLOTS];
	struct buf in, out;
};

static uint64_t now(const struct queue *queue)
{
	return uv_now(queue->tcp.loop);
}

static void release(uv_handle_t *handle)
{
	struct queue *queue = handle->data;

	if (--queue->handles)
		return;
	for (size_t i = 0; i < SLOTS; i++)
		buf_free(&queue->slots[i].data);
	buf_free(&queue->in);
	buf_free(&queue->out);
	tls_free(&queue->tls);
	free(queue);
}

void queue_close(struct queue *queue)
{
	if (queue->closed)
		return;
	queue->closed = true;
	uv_close((uv_handle_t *)&queue->tcp, release);
	uv_close((uv_handle_t *)&queue->timer, release);
}

struct ip queue_source(const struct queue *queue)
{
	return queue->source;
}

__attribute__((format(printf, 2, 3))) static void give_up(struct queue *queue, const char *format,
							  ...)
{
	struct error why;
	va_list args;

	if (queue->closed)
		return;
	va_start(args, format);
	vsnprintf(why.text, sizeof(why.text), format, args);
	va_end(args);
	queue_close(queue);
	if (queue->handler)
		queue->handler->failed(queue->owner, why.text);
}

/* A failed write shows as a failed read, or as a deadline. */
static void flush(struct queue *queue)
{
	struct buf *out = queue->tls.session ? &queue->tls.out : &queue->out;

	if (queue->tls.established) {
		tls_send(&queue->tls, reader_of(queue->out.data, queue->out.len));
		buf_free(&queue->out);
	}
	if (out->len && !queue->closed)
		stream_write((uv_stream_t *)&queue->tcp, out, NULL);
}

static struct slot *occupy(struct queue *queue, enum slot_use use, struct sqe sqe, queue_done done,
			   void *context)
{
	struct slot *slot = &queue->slots[use];

	*slot = (struct slot){sqe, done, context, .busy = true, .sent_ms = now(queue)};
	slot->cid = (uint16_t)(++queue->last_cid % 1024 * SLOTS + use);
	return slot;
}

static void submit(struct queue *queue, struct slot *slot)
{
	bool in_capsule = slot->writes && slot->len && slot->len <= IN_CAPSULE_MAX;
	struct pdu_draft draft =
		pdu_begin(&queue->out, &queue->framing, PDU_COMMAND, 0, in_capsule ? slot->len : 0);
	uint8_t *sqe = draft.header + PDU_COMMON_SIZE;
	sqe[0] = slot->sqe.opcode;
	sqe[SQE_AT_FLAGS] = SQE_FLAG_SGL;
	put16(sqe + SQE_AT_CID, slot->cid);
	sqe[SQE_AT_FCTYPE] = slot->sqe.fctype;
	put32(sqe + SQE_AT_SGL_LENGTH, (uint32_t)slot->len);
	sqe[SQE_AT_SGL_TYPE] = in_capsule ? SGL_IN_CAPSULE : SGL_TRANSPORT;
	for (size_t i = 0; i < ARRAY_LEN(slot->sqe.dwords); i++)
		put32(sqe + SQE_AT_DWORD(10 + i), slot->sqe.dwords[i]);
	if (in_capsule) {
		memcpy(draft.data, slot->data.data, slot->len);
		slot->moved = slot->len;
	}
	pdu_seal(draft);
	flush(queue);
}

void queue_run(struct queue *queue, struct sqe sqe, struct buf *data, size_t len, queue_done done,
	       void *context)
{
	struct slot *slot = occupy(queue, SLOT_COMMAND, sqe, done, context);

	slot->writes = data;
	slot->len = data ? data->len : len;
	if (data)
		slot->data = buf_move(data);
	submit(queue, slot);
}

static void tick(uv_timer_t *timer);

void queue_run_later(struct queue *queue, uint64_t delay_ms, struct sqe sqe, queue_done done,
		     void *context)
{
	occupy(queue, SLOT_COMMAND, sqe, done, context)->delayed = true;
	uv_timer_start(&queue->timer, tick, delay_ms, TICK_MS);
}

void queue_listen(struct queue *queue, queue_done event, void *context)
{
	queue->keeps_alive = queue->keep_alive_ms;
	submit(queue, occupy(queue, SLOT_EVENT, (struct sqe){OP_AER}, event, context));
}

void queue_kickstart(struct queue *queue, const struct kickstart *request, queue_done done,
		     void *context)
{
	occupy(queue, SLOT_COMMAND, (struct sqe){0}, done, context);
	kickstart_write_request(&queue->out, &queue->framing, request);
	flush(queue);
}

static void shutdown_seen(void *context, const struct completion *completion)
{
	queue_close(context);
}

static void shutdown_begun(void *context, const struct completion *completion)
{
	queue_run(context, (struct sqe){OP_FABRICS, FABRICS_GET, {0, PROPERTY_CSTS}}, NULL, 0,
		  shutdown_seen, context);
}

/* Ceph's discovery service never frees a connection that ends in any other way. */
void queue_shut_down(struct queue *queue)
{
	if (queue->closed || queue->slots[SLOT_COMMAND].busy) {
		queue_close(queue);
		return;
	}
	queue->handler = NULL;
	queue->slots[SLOT_EVENT].done = NULL;
	queue->keeps_alive = false;
	queue->timeout_ms = SHUTDOWN_TIMEOUT_MS;
	queue_run(queue,
		  (struct sqe){OP_FABRICS,
			       FABRICS_SET,
			       {0, PROPERTY_CC, CC_HOST_DEFAULT | CC_SHUTDOWN_NORMAL}},
		  NULL, 0, shutdown_begun, queue);
}

static void complete(struct queue *queue, struct slot *slot, unsigned status, uint32_t result)
{
	struct buf data = buf_move(&slot->data);

	slot->busy = false;
	if (!status && !slot->writes && !slot->sqe.at_most && data.len != slot->len)
		give_up(queue, "it sent %zu of %zu bytes and called that a success", data.len,
			slot->len);
	else if (slot->done)
		slot->done(slot->context,
			   &(struct completion){status, result, reader_of_buf(&data)});
	buf_free(&data);
}

static struct slot *slot_of(struct queue *queue, struct pdu *pdu, size_t at)
{
	uint16_t cid = get16(pdu->header + at);
	struct slot *slot = &queue->slots[cid % SLOTS];

	if (slot->busy && !slot->delayed && slot->cid == cid)
		return slot;
	pdu_fault(pdu, FES_HEADER_FIELD, (uint32_t)at);
	return NULL;
}

/* C2HData and R2T must each continue where the transfer stands. */
static bool take_transfer(struct queue *queue, struct pdu *pdu)
{
	struct slot *slot = slot_of(queue, pdu, DATA_AT_CID);
	size_t len = get32(pdu->header + DATA_AT_LENGTH);
	bool asks = pdu->type == PDU_R2T;

	if (!slot)
		return false;
	if (len == 0 || (!asks && len != pdu->data.left))
		return pdu_fault(pdu, FES_HEADER_FIELD, DATA_AT_LENGTH);
	if (asks != slot->writes || get32(pdu->header + DATA_AT_OFFSET) != slot->moved ||
	    len > slot->len - slot->moved)
		return pdu_fault(pdu, FES_OUT_OF_RANGE, 0);
	for (size_t end = slot->moved + len, part; asks && slot->moved < end; slot->moved += part) {
		part = MIN_OF(end - slot->moved, queue->max_data);
		struct pdu_draft draft =
			pdu_begin_transfer(&queue->out, &queue->framing, PDU_H2C_DATA, slot->cid,
					   get16(pdu->header + DATA_AT_TAG), slot->moved, part,
					   slot->moved + part == end);
		memcpy(draft.data, slot->data.data + slot->moved, part);
		pdu_seal(draft);
	}
	if (asks)
		return true;
	buf_append(&slot->data, pdu->data.at, len);
	slot->moved += len;
	if (pdu->flags & PDU_SUCCESS)
		complete(queue, slot, STATUS_OK, 0);
	return true;
}

static bool take_response(struct queue *queue, struct pdu *pdu)
{
	const uint8_t *cqe = pdu->header + PDU_COMMON_SIZE;
	struct slot *slot = slot_of(queue, pdu, PDU_COMMON_SIZE + CQE_AT_CID);

	if (slot)
		complete(queue, slot, STATUS_CAUSE(get16(cqe + CQE_AT_STATUS)), get32(cqe));
	return slot;
}

static bool take_kickstart(struct queue *queue, struct pdu *pdu)
{
	struct slot *slot = &queue->slots[SLOT_COMMAND];
	unsigned failures;

	if (!slot->busy)
		return pdu_fault(pdu, FES_SEQUENCE, 0);
	if (!kickstart_read_response(pdu, &failures))
		return false;
	slot->len = NQN_FIELD_SIZE;
	buf_append(&slot->data, pdu->data.at, slot->len);
	complete(queue, slot, STATUS_OK, failures);
	return true;
}

static bool take_initialize(struct queue *queue, struct pdu *pdu)
{
	struct framing *agreed = &queue->framing;

	if (!pdu_read_initialize(pdu, agreed))
		return false;
	if (agreed->header_digest > queue->wanted.header_digest ||
	    agreed->data_digest > queue->wanted.data_digest)
		return pdu_fault(pdu, FES_HEADER_FIELD, IC_AT_DIGESTS);
	queue->max_data = MIN_OF(get32(pdu->header + IC_AT_MAX) & ~3U, PDU_DATA_MAX);
	if (queue->max_data < MAX_DATA_LEAST)
		return pdu_fault(pdu, FES_HEADER_FIELD, IC_AT_MAX);
	queue->handler->initialized(queue->owner);
	return true;
}

/* False with the PDU's fault set. */
static bool take_pdu(struct queue *queue, struct pdu *pdu)
{
	if (pdu->type == PDU_C2H_TERM)
		give_up(queue, "it ended the connection with fatal error %u",
			get16(pdu->header + TERM_AT_STATUS));
	else if (pdu->data_corrupt)
		give_up(queue, "a data digest was wrong");
	else if (pdu->type == PDU_ICRESP)
		return take_initialize(queue, pdu);
	else if (pdu->type == PDU_KDRESP)
		return take_kickstart(queue, pdu);
	else
		return (pdu->type == PDU_RESPONSE ? take_response : take_transfer)(queue, pdu);
	return true;
}

static unsigned expected_types(const struct queue *queue)
{
	if (!queue->max_data)
		return PDU_BIT(PDU_ICRESP);
	return queue->kickstart ? PDU_BIT(PDU_KDRESP)
				: PDU_BIT(PDU_RESPONSE) | PDU_BIT(PDU_C2H_DATA) | PDU_BIT(PDU_R2T);
}

/* Linux sends a whole transfer as one PDU. No other reason makes a long one worth waiting for. */
static bool is_too_long(const struct queue *queue, const struct pdu *pdu)
{
	const struct slot *slot = &queue->slots[SLOT_COMMAND];

	return pdu->data.left > MAX_OF(slot->busy ? slot->len : 0, PDU_DATA_MAX);
}

static void take_input(struct queue *queue)
{
	struct reader in = reader_of_buf(&queue->in);

	while (!queue->closed) {
		struct pdu pdu = {0};
		enum pdu_result result = pdu_parse(
			&pdu, &queue->framing, PDU_BIT(PDU_C2H_TERM) | expected_types(queue), in);

		if (result == PDU_PARTIAL && !is_too_long(queue, &pdu))
			break;
		if (result == PDU_PARTIAL)
			pdu_fault(&pdu, FES_LIMIT, 0);
		if (result != PDU_WHOLE || !take_pdu(queue, &pdu)) {
			pdu_write_termination(&queue->out, PDU_H2C_TERM, &pdu);
			flush(queue);
			give_up(queue, "it broke the NVMe/TCP protocol (fatal error %u at %u)",
				pdu.fes, pdu.fei);
		}
		reader_take(&in, pdu.len);
	}
	buf_consume(&queue->in, queue->in.len - in.left);
}

/* A controller does not say why it ends a connection this early, so the likely causes are given. */
static void lose(struct queue *queue, const char *how)
{
	if (queue->tls.session && !queue->tls.established)
		give_up(queue,
			"TLS failed (%s): the key or an NQN is wrong, or the port has no TLS", how);
	else if (!queue->tls.session && !queue->max_data)
		give_up(queue, "%s before ICResp: the port may be full, or require TLS", how);
	else
		give_up(queue, "%s", how);
}

static void received(uv_stream_t *stream, ssize_t len, const uv_buf_t *buffer)
{
	struct queue *queue = stream->data;
	int status = 0;

	if (len < 0) {
		lose(queue, len == UV_EOF ? "it closed the connection" : uv_strerror((int)len));
		return;
	}
	if (queue->tls.session)
		status = tls_receive(&queue->tls, reader_of(buffer->base, (size_t)len), &queue->in);
	else
		buf_append(&queue->in, buffer->base, (size_t)len);
	/* What came before the end of a TLS session is good, and may be the last answer. */
	take_input(queue);
	if (status)
		lose(queue, gnutls_strerror(status));
	flush(queue);
}

static void fail_to_connect(struct queue *queue, int status)
{
	give_up(queue, "cannot connect: %s", strerror(-status));
}

static void connected(uv_connect_t *request, int status)
{
	struct queue *queue = CONTAINER_OF(request, struct queue, connect);
	struct sockaddr_storage address;
	int len = sizeof(address);

	if (status != 0 || queue->closed) {
		fail_to_connect(queue, status);
		return;
	}
	if (uv_tcp_getsockname(&queue->tcp, (struct sockaddr *)&address, &len) == 0)
		queue->source = endpoint_from_socket((struct sockaddr *)&address).ip;
	uv_tcp_nodelay(&queue->tcp, 1);
	uv_read_start((uv_stream_t *)&queue->tcp, stream_lend_buffer, received);
	pdu_write_initialize(&queue->out, PDU_ICREQ, &queue->wanted, 0);
	if (queue->kickstart)
		queue->out.data[PDU_AT_FLAGS] |= PDU_KDCONN;
	flush(queue);
}

static bool is_overdue(const struct queue *queue, enum slot_use use)
{
	uint64_t limit_ms = use == SLOT_KEEP_ALIVE ? MIN_OF(queue->silence_ms, queue->timeout_ms)
						   : queue->timeout_ms;

	return queue->slots[use].busy && now(queue) - queue->slots[use].sent_ms > limit_ms;
}

static void keep_alive_answered(void *context, const struct completion *completion)
{
	if (completion->status)
		give_up(context, "it refused a Keep Alive");
}

static void tick(uv_timer_t *timer)
{
	struct queue *queue = timer->data;
	struct slot *command = &queue->slots[SLOT_COMMAND];
	const struct slot *keep_alive = &queue->slots[SLOT_KEEP_ALIVE];

	if (queue->dial_error) {
		fail_to_connect(queue, queue->dial_error);
	} else if (command->delayed) {
		command->delayed = false;
		submit(queue, command);
	} else if (is_overdue(queue, SLOT_KEEP_ALIVE)) {
		give_up(queue, "no answer within %d s", (int)(queue->silence_ms / 1000));
	} else if (is_overdue(queue, SLOT_COMMAND) ||
		   (!queue->max_data && now(queue) - queue->started_ms > TIMEOUT_MS)) {
		give_up(queue, "no answer within %d s", TIMEOUT_MS / 1000);
	} else if (queue->keeps_alive && !keep_alive->busy &&
		   now(queue) - MAX_OF(keep_alive->sent_ms, queue->started_ms) >=
			   queue->keep_alive_ms) {
		submit(queue, occupy(queue, SLOT_KEEP_ALIVE, (struct sqe){OP_KEEP_ALIVE},
				     keep_alive_answered, queue));
	}
}

static int start_connecting(struct queue *queue, const struct host_options *options)
{
	struct sockaddr_storage address;

	if (options->source.family != IP_NONE) {
		endpoint_to_socket(&(struct endpoint){options->source}, &address);
		int status = uv_tcp_bind(&queue->tcp, (struct sockaddr *)&address, 0);
		if (status != 0)
			return status;
	}
	endpoint_to_socket(&options->remote, &address);
	return uv_tcp_connect(&queue->connect, &queue->tcp, (struct sockaddr *)&address, connected);
}

static void start_tls(struct queue *queue, const struct host_options *options)
{
	struct psk psk;

	psk_derive(&psk, &options->ring.keys[KEY_TLS], options->hostnqn, options->subnqn,
		   (struct psk_form){!options->tls_identity_v0, options->ring.tls_compat});
	tls_connect(&queue->tls, psk.identity, psk.key);
}

struct queue *queue_dial(uv_loop_t *loop, const struct host_options *options, bool kickstart,
			 const struct queue_handler *handler, void *owner)
{
	struct queue *queue = mem_alloc(sizeof(*queue));

	queue->handler = handler;
	queue->owner = owner;
	queue->kickstart = kickstart;
	queue->wanted = (struct framing){options->header_digest, options->data_digest};
	queue->timeout_ms = TIMEOUT_MS;
	queue->silence_ms = options->silence_ms ? options->silence_ms : TIMEOUT_MS;
	queue->keep_alive_ms = (options->silence_ms ? options->silence_ms : options->kato_ms) / 3;
	uv_tcp_init(loop, &queue->tcp);
	queue->tcp.data = queue;
	stream_every(loop, &queue->timer, TICK_MS, tick, queue);
	queue->handles = 2;
	queue->started_ms = now(queue);
	if (options->tls)
		start_tls(queue, options);
	queue->dial_error = start_connecting(queue, options);
	return queue;
}
