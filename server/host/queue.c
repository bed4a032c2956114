#include "server/host/queue.h"

#include <stdarg.h>
#include <stdio.h>

#include "common/stream.h"

#define TIMEOUT_MS 10000
#define KEEP_ALIVE_MS (INITIATOR_KATO_MS / 3)
#define MAX_DATA_LEAST 4096

static uint64_t now(const struct initiator *initiator)
{
	return uv_now(initiator->tcp.loop);
}

static void release(uv_handle_t *handle)
{
	struct initiator *initiator = handle->data;

	for (size_t i = 0; i < SLOTS; i++)
		buf_free(&initiator->slots[i].data);
	buf_free(&initiator->in);
	buf_free(&initiator->out);
	tls_free(&initiator->tls);
	free(initiator);
}

void initiator_close(struct initiator *initiator)
{
	if (!initiator->closed)
		uv_close((uv_handle_t *)&initiator->tcp, release);
	initiator->closed = true;
}

__attribute__((format(printf, 2, 3))) static void give_up(struct initiator *initiator,
							  const char *format, ...)
{
	struct error why;
	va_list args;

	if (initiator->closed)
		return;
	va_start(args, format);
	vsnprintf(why.text, sizeof(why.text), format, args);
	va_end(args);
	initiator_close(initiator);
	initiator->handler->failed(initiator->owner, why.text);
}

/* A failed write shows as a failed read, or as a deadline. */
static void flush(struct initiator *initiator)
{
	struct buf *out = initiator->tls.session ? &initiator->tls.out : &initiator->out;

	if (initiator->tls.established) {
		tls_send(&initiator->tls, reader_of(initiator->out.data, initiator->out.len));
		buf_free(&initiator->out);
	}
	if (out->len && !initiator->closed)
		stream_write((uv_stream_t *)&initiator->tcp, out, NULL);
}

static void submit(struct initiator *initiator, enum slot_use use, struct sqe fields,
		   struct buf *data, size_t len, initiator_done done)
{
	struct slot *slot = &initiator->slots[use];

	*slot = (struct slot){
		.busy = true, .writes = data, .sent_ms = now(initiator), .done = done};
	slot->cid = (uint16_t)(++initiator->last_cid % 1024 * SLOTS + use);
	slot->len = data ? data->len : len;
	if (data)
		slot->data = buf_move(data);

	bool in_capsule = slot->writes && slot->len && slot->len <= IN_CAPSULE_MAX;
	struct pdu_draft draft = pdu_begin(&initiator->out, &initiator->framing, PDU_COMMAND, 0,
					   in_capsule ? slot->len : 0);
	uint8_t *sqe = draft.header + PDU_COMMON_SIZE;
	sqe[0] = fields.opcode;
	sqe[SQE_AT_FLAGS] = SQE_FLAG_SGL;
	put16(sqe + SQE_AT_CID, slot->cid);
	sqe[SQE_AT_FCTYPE] = fields.fctype;
	put32(sqe + SQE_AT_SGL_LENGTH, (uint32_t)slot->len);
	sqe[SQE_AT_SGL_TYPE] = in_capsule ? SGL_IN_CAPSULE : SGL_TRANSPORT;
	for (size_t i = 0; i < ARRAY_LEN(fields.dwords); i++)
		put32(sqe + SQE_AT_DWORD(10 + i), fields.dwords[i]);
	if (in_capsule) {
		memcpy(draft.data, slot->data.data, slot->len);
		slot->moved = slot->len;
	}
	pdu_seal(draft);
	flush(initiator);
}

void initiator_run(struct initiator *initiator, struct sqe sqe, struct buf *data, size_t len,
		   initiator_done done)
{
	submit(initiator, SLOT_COMMAND, sqe, data, len, done);
}

void initiator_listen(struct initiator *initiator)
{
	submit(initiator, SLOT_EVENT, (struct sqe){OP_AER}, NULL, 0, initiator->handler->event);
}

static void complete(struct initiator *initiator, struct slot *slot, unsigned status,
		     uint32_t result)
{
	struct buf data = buf_move(&slot->data);

	slot->busy = false;
	if (!status && !slot->writes && data.len != slot->len)
		give_up(initiator, "it sent %zu of %zu bytes and called that a success", data.len,
			slot->len);
	else if (slot->done)
		slot->done(initiator->owner,
			   &(struct completion){status, result, reader_of_buf(&data)});
	else if (status)
		give_up(initiator, "it refused a Keep Alive");
	buf_free(&data);
}

static struct slot *slot_of(struct initiator *initiator, struct pdu *pdu, size_t at)
{
	uint16_t cid = get16(pdu->header + at);
	struct slot *slot = &initiator->slots[cid % SLOTS];

	if (slot->busy && slot->cid == cid)
		return slot;
	pdu_fault(pdu, FES_HEADER_FIELD, (uint32_t)at);
	return NULL;
}

/* C2HData and R2T must each continue where the transfer stands. */
static bool take_transfer(struct initiator *initiator, struct pdu *pdu)
{
	struct slot *slot = slot_of(initiator, pdu, DATA_AT_CID);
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
		part = MIN_OF(end - slot->moved, initiator->max_data);
		struct pdu_draft draft =
			pdu_begin_transfer(&initiator->out, &initiator->framing, PDU_H2C_DATA,
					   slot->cid, get16(pdu->header + DATA_AT_TAG), slot->moved,
					   part, slot->moved + part == end);
		memcpy(draft.data, slot->data.data + slot->moved, part);
		pdu_seal(draft);
	}
	if (asks)
		return true;
	buf_append(&slot->data, pdu->data.at, len);
	slot->moved += len;
	if (pdu->flags & PDU_SUCCESS)
		complete(initiator, slot, STATUS_OK, 0);
	return true;
}

static bool take_response(struct initiator *initiator, struct pdu *pdu)
{
	const uint8_t *cqe = pdu->header + PDU_COMMON_SIZE;
	struct slot *slot = slot_of(initiator, pdu, PDU_COMMON_SIZE + CQE_AT_CID);

	if (slot)
		complete(initiator, slot, STATUS_CAUSE(get16(cqe + CQE_AT_STATUS)), get32(cqe));
	return slot;
}

static bool take_initialize(struct initiator *initiator, struct pdu *pdu)
{
	struct framing *agreed = &initiator->framing;

	if (!pdu_read_initialize(pdu, agreed))
		return false;
	if (agreed->header_digest > initiator->wanted.header_digest ||
	    agreed->data_digest > initiator->wanted.data_digest)
		return pdu_fault(pdu, FES_HEADER_FIELD, IC_AT_DIGESTS);
	initiator->max_data = MIN_OF(get32(pdu->header + IC_AT_MAX) & ~3U, PDU_DATA_MAX);
	if (initiator->max_data < MAX_DATA_LEAST)
		return pdu_fault(pdu, FES_HEADER_FIELD, IC_AT_MAX);
	initiator->handler->initialized(initiator->owner);
	return true;
}

/* False with the PDU's fault set. */
static bool take_pdu(struct initiator *initiator, struct pdu *pdu)
{
	if (pdu->type == PDU_C2H_TERM)
		give_up(initiator, "it ended the connection with fatal error %u",
			get16(pdu->header + TERM_AT_STATUS));
	else if (pdu->data_corrupt)
		give_up(initiator, "a data digest was wrong");
	else if (pdu->type == PDU_ICRESP)
		return take_initialize(initiator, pdu);
	else
		return (pdu->type == PDU_RESPONSE ? take_response : take_transfer)(initiator, pdu);
	return true;
}

static void received(uv_stream_t *stream, ssize_t len, const uv_buf_t *buffer)
{
	struct initiator *initiator = stream->data;
	struct pdu pdu;

	if (len < 0) {
		give_up(initiator, "%s",
			len == UV_EOF ? "it closed the connection" : uv_strerror((int)len));
		return;
	}
	int status = 0;
	if (initiator->tls.session)
		status = tls_receive(&initiator->tls, reader_of(buffer->base, (size_t)len),
				     &initiator->in);
	else
		buf_append(&initiator->in, buffer->base, (size_t)len);
	if (status)
		give_up(initiator, "TLS failed: %s", gnutls_strerror(status));
	struct reader in = reader_of(initiator->in.data, initiator->in.len);
	while (!initiator->closed) {
		unsigned expected =
			PDU_BIT(PDU_RESPONSE) | PDU_BIT(PDU_C2H_DATA) | PDU_BIT(PDU_R2T);
		enum pdu_result result =
			pdu_parse(&pdu, &initiator->framing,
				  PDU_BIT(PDU_C2H_TERM) |
					  (initiator->max_data ? expected : PDU_BIT(PDU_ICRESP)),
				  in);

		if (result == PDU_PARTIAL)
			break;
		if (result == PDU_FATAL || !take_pdu(initiator, &pdu)) {
			pdu_write_termination(&initiator->out, PDU_H2C_TERM, &pdu);
			flush(initiator);
			give_up(initiator, "it broke the NVMe/TCP protocol (fatal error %u at %u)",
				pdu.fes, pdu.fei);
		}
		reader_take(&in, pdu.len);
	}
	buf_consume(&initiator->in, initiator->in.len - in.left);
	flush(initiator);
}

static void connected(uv_connect_t *request, int status)
{
	struct initiator *initiator = CONTAINER_OF(request, struct initiator, connect);
	struct sockaddr_storage address;
	int len = sizeof(address);

	if (status != 0 || initiator->closed) {
		give_up(initiator, "%s", uv_strerror(status));
		return;
	}
	if (uv_tcp_getsockname(&initiator->tcp, (struct sockaddr *)&address, &len) == 0)
		initiator->local = endpoint_from_socket((struct sockaddr *)&address).ip;
	uv_tcp_nodelay(&initiator->tcp, 1);
	uv_read_start((uv_stream_t *)&initiator->tcp, stream_lend_buffer, received);
	pdu_write_initialize(&initiator->out, PDU_ICREQ, &initiator->wanted, 0);
	flush(initiator);
}

struct initiator *initiator_dial(uv_loop_t *loop, const struct endpoint *to, struct framing digests,
				 const struct initiator_handler *handler, void *owner)
{
	struct initiator *initiator = mem_alloc(sizeof(*initiator));
	struct sockaddr_storage address;

	initiator->handler = handler;
	initiator->owner = owner;
	initiator->wanted = digests;
	uv_tcp_init(loop, &initiator->tcp);
	initiator->tcp.data = initiator;
	initiator->started_ms = now(initiator);
	endpoint_to_socket(to, &address);
	initiator->dial_error = uv_tcp_connect(&initiator->connect, &initiator->tcp,
					       (struct sockaddr *)&address, connected);
	return initiator;
}

static bool is_overdue(const struct initiator *initiator, enum slot_use use)
{
	return initiator->slots[use].busy &&
	       now(initiator) - initiator->slots[use].sent_ms > TIMEOUT_MS;
}

void initiator_tick(struct initiator *initiator)
{
	const struct slot *keep_alive = &initiator->slots[SLOT_KEEP_ALIVE];

	if (initiator->dial_error)
		give_up(initiator, "%s", uv_strerror(initiator->dial_error));
	else if (is_overdue(initiator, SLOT_COMMAND) || is_overdue(initiator, SLOT_KEEP_ALIVE) ||
		 (!initiator->max_data && now(initiator) - initiator->started_ms > TIMEOUT_MS))
		give_up(initiator, "no answer within %d s", TIMEOUT_MS / 1000);
	else if (initiator->keeps_alive && !keep_alive->busy &&
		 now(initiator) - MAX_OF(keep_alive->sent_ms, initiator->started_ms) >=
			 KEEP_ALIVE_MS)
		submit(initiator, SLOT_KEEP_ALIVE, (struct sqe){OP_KEEP_ALIVE}, NULL, 0, NULL);
}
