#include "server/controller/transfer.h"

#include "server/controller/dispatch.h"

#define CHUNK_SIZE (64 * KIB)
#define INFLOW_BYTES_MAX (ZONEGROUP_WIRE_MAX + MIB)

struct inflow {
	struct list entry;
	uint8_t sqe[SQE_SIZE];
	uint16_t tag;
	size_t len, received;
	struct buf data;    /* grows as it arrives, so that a mere claim costs nothing */
	enum status status; /* once it has failed, the rest is read and thrown away */
};

/* Rendered only as the socket drains, so a slow reader holds a reference and not a copy. */
struct outflow {
	struct list entry;
	uint16_t cid;
	uint64_t result;
	size_t len, sent;
	bool is_log;
	struct logpage log;
	uint64_t offset;
	struct buf bytes;
};

void transfer_receive(struct session *session, const struct nvme_command *command, size_t len)
{
	if (session->inflow_count == QUEUE_DEPTH ||
	    session->inflow_bytes + len > INFLOW_BYTES_MAX) {
		session_complete(session, command->cid, STATUS_NO_RESOURCES, 0);
		return;
	}
	struct inflow *inflow = mem_alloc(sizeof(*inflow));
	memcpy(inflow->sqe, command->sqe, SQE_SIZE);
	inflow->tag = ++session->last_tag;
	inflow->len = len;
	list_append(&session->inflows, &inflow->entry);
	session->inflow_count++;
	session->inflow_bytes += len;
	pdu_seal(pdu_begin_transfer(&session->out, &session->framing, PDU_R2T, command->cid,
				    inflow->tag, 0, len, false));
}

static void unlink_inflow(struct session *session, struct inflow *inflow)
{
	list_remove(&inflow->entry);
	session->inflow_count--;
	session->inflow_bytes -= inflow->len;
}

static void free_inflow(struct session *session, struct inflow *inflow)
{
	controller_release(session->controller, &inflow->data);
	free(inflow);
}

static bool check_data(const struct inflow *inflow, struct pdu *pdu)
{
	size_t offset = get32(pdu->header + DATA_AT_OFFSET),
	       len = get32(pdu->header + DATA_AT_LENGTH);

	if (get16(pdu->header + DATA_AT_CID) != get16(inflow->sqe + SQE_AT_CID))
		return pdu_fault(pdu, FES_HEADER_FIELD, DATA_AT_CID);
	if (len == 0 || len != pdu->data.left)
		return pdu_fault(pdu, FES_HEADER_FIELD, DATA_AT_LENGTH);
	if (offset != inflow->received || offset + len > inflow->len)
		return pdu_fault(pdu, FES_OUT_OF_RANGE, 0);
	if ((pdu->flags & PDU_LAST) && offset + len < inflow->len)
		return pdu_fault(pdu, FES_HEADER_FIELD, PDU_AT_FLAGS);
	return true;
}

bool transfer_take_data(struct session *session, struct pdu *pdu)
{
	struct inflow *inflow = NULL;

	LIST_EACH (node, &session->inflows)
		if (CONTAINER_OF(node, struct inflow, entry)->tag ==
		    get16(pdu->header + DATA_AT_TAG))
			inflow = CONTAINER_OF(node, struct inflow, entry);
	if (!inflow && list_empty(&session->inflows))
		return pdu_fault(pdu, FES_SEQUENCE, 0);
	if (!inflow)
		return pdu_fault(pdu, FES_HEADER_FIELD, DATA_AT_TAG);
	if (!check_data(inflow, pdu))
		return false;
	if (pdu->data_corrupt)
		inflow->status = STATUS_TRANSIENT;
	else if (!inflow->status && !controller_reserve(session->controller, pdu->data.left))
		inflow->status = STATUS_NO_RESOURCES;
	if (inflow->status)
		controller_release(session->controller, &inflow->data);
	else
		buf_append(&inflow->data, pdu->data.at, pdu->data.left);
	inflow->received += pdu->data.left;
	if (inflow->received < inflow->len)
		return true;

	struct nvme_command command = {inflow->sqe, get16(inflow->sqe + SQE_AT_CID),
				       reader_of(inflow->data.data, inflow->data.len)};
	unlink_inflow(session, inflow);
	if (inflow->status)
		session_complete(session, command.cid, inflow->status, 0);
	else
		dispatch_command(session, &command);
	free_inflow(session, inflow);
	return true;
}

bool transfer_check_read(struct session *session, const struct nvme_command *command, uint64_t len)
{
	enum status status = STATUS_OK;

	if (command->sqe[SQE_AT_SGL_TYPE] != SGL_TRANSPORT)
		status = STATUS_SGL_TYPE;
	else if (get32(command->sqe + SQE_AT_SGL_LENGTH) != len)
		status = STATUS_SGL_LENGTH;
	if (status)
		session_complete(session, command->cid, status, 0);
	return !status;
}

/* Returns whether the command is complete. */
static bool send_chunk(struct session *session, struct outflow *flow)
{
	size_t len = MIN_OF(flow->len - flow->sent, CHUNK_SIZE);
	bool last = flow->sent + len == flow->len;
	struct pdu_draft draft = pdu_begin_transfer(&session->out, &session->framing, PDU_C2H_DATA,
						    flow->cid, 0, flow->sent, len, last);

	if (flow->is_log)
		logpage_render(&flow->log, flow->offset + flow->sent, draft.data, len);
	else if (flow->sent < flow->bytes.len)
		memcpy(draft.data, flow->bytes.data + flow->sent,
		       MIN_OF(len, flow->bytes.len - flow->sent));
	pdu_seal(draft);
	flow->sent += len;
	if (last)
		session_complete(session, flow->cid, STATUS_OK, flow->result);
	return last;
}

static void queue(struct session *session, const struct outflow *flow)
{
	struct outflow *copy = mem_alloc(sizeof(*copy));

	*copy = *flow;
	copy->log = logpage_copy(&flow->log);
	list_append(&session->outflows, &copy->entry);
}

void transfer_send_log(struct session *session, uint16_t cid, const struct logpage *log,
		       uint64_t offset, size_t len)
{
	struct outflow flow = {
		.cid = cid, .len = len, .is_log = true, .log = *log, .offset = offset};

	if (!send_chunk(session, &flow))
		queue(session, &flow);
}

void transfer_send_bytes(struct session *session, uint16_t cid, struct buf *bytes, size_t len,
			 uint64_t result)
{
	struct outflow flow = {.cid = cid, .result = result, .len = len, .bytes = buf_move(bytes)};

	if (len <= CHUNK_SIZE) {
		send_chunk(session, &flow);
	} else if (controller_reserve(session->controller, flow.bytes.len)) {
		queue(session, &flow);
		return;
	} else {
		session_complete(session, cid, STATUS_NO_RESOURCES, 0);
	}
	buf_free(&flow.bytes);
}

static void free_outflow(struct session *session, struct outflow *flow)
{
	list_remove(&flow->entry);
	logpage_free(&flow->log);
	controller_release(session->controller, &flow->bytes);
	free(flow);
}

bool transfer_produce(struct session *session)
{
	if (list_empty(&session->outflows))
		return false;
	struct outflow *flow = CONTAINER_OF(session->outflows.next, struct outflow, entry);
	/* Keep Alives wait behind the read, so its progress stands in for them. */
	session->active_ms = session_now(session);
	if (send_chunk(session, flow))
		free_outflow(session, flow);
	return true;
}

void transfer_drop_all(struct session *session)
{
	LIST_EACH (node, &session->inflows) {
		unlink_inflow(session, CONTAINER_OF(node, struct inflow, entry));
		free_inflow(session, CONTAINER_OF(node, struct inflow, entry));
	}
	LIST_EACH (node, &session->outflows)
		free_outflow(session, CONTAINER_OF(node, struct outflow, entry));
}
