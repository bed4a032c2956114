/* An NVMe/TCP host that reads as libnvme does: 20 bytes, the entries in pieces of 4 KiB, 20 bytes.
 */
#include <stdio.h>

#include "common/bytes.h"
#include "common/nqn.h"
#include "common/nvme.h"
#include "tests/bench/load.h"

#define KATO_MS 30000
#define HEAD_SIZE 20

enum step {
	HELLO,
	CONNECT,
	NEGOTIATE,
	CHALLENGE,
	REPLY,
	VERDICT,
	ENABLE,
	STATUS,
	IDENTIFY,
	REGISTER,
	LISTEN,
	HEAD,
	BODY,
	TAIL,
	HELD
};

static void submit(struct client *client, uint8_t opcode, uint8_t fctype, const uint32_t dwords[3],
		   const uint8_t *data, size_t len)
{
	uint8_t pdu[PDU_COMMON_SIZE + SQE_SIZE + 4 * KIB], *sqe = pdu + PDU_COMMON_SIZE;
	size_t head = PDU_COMMON_SIZE + SQE_SIZE, total = head + (data ? len : 0);

	memset(pdu, 0, head);
	memcpy(pdu, (uint8_t[]){PDU_COMMAND, 0, (uint8_t)head, data ? (uint8_t)head : 0}, 4);
	put32(pdu + PDU_AT_PLEN, (uint32_t)total);
	memcpy(sqe, (uint8_t[]){opcode, SQE_FLAG_SGL, opcode == OP_AER, 0, fctype}, 5);
	put32(sqe + SQE_AT_SGL_LENGTH, (uint32_t)len);
	sqe[SQE_AT_SGL_TYPE] = data ? SGL_IN_CAPSULE : SGL_TRANSPORT;
	for (size_t i = 0; i < 3; i++)
		put32(sqe + SQE_AT_DWORD(10 + i), dwords[i]);
	if (data)
		memcpy(pdu + head, data, len);
	load_send(client, pdu, total);
}

#define DWORDS(...) ((const uint32_t[3]){__VA_ARGS__})

static void send_connect(const struct load *load, struct client *client)
{
	uint8_t data[CONNECT_DATA_SIZE] = {1, [CONNECT_AT_CNTLID] = 0xff, 0xff};

	snprintf((char *)data + CONNECT_AT_SUBNQN, NQN_FIELD_SIZE, NQN_DISCOVERY);
	snprintf((char *)data + CONNECT_AT_HOSTNQN, NQN_FIELD_SIZE, NQN_PREFIX "h%u",
		 client->number);
	submit(client, OP_FABRICS, FABRICS_CONNECT,
	       DWORDS(0, 31, load->mode == MODE_HOLD ? KATO_MS : 0), data, sizeof(data));
}

/* The host itself, with its id; or as a DDC, a subsystem that is new each time. */
static void send_dim(const struct load *load, struct client *client)
{
	bool as_host = load->mode == MODE_HOLD;
	uint64_t names = load->names ? load->names : UINT64_MAX;
	uint8_t data[DIM_HEADER_SIZE + 1052] = {[DIM_AT_COUNT] = 1, [DIM_AT_KEY] = 0x5f};
	uint8_t *entry = data + DIM_HEADER_SIZE;
	size_t len = DIM_HEADER_SIZE + (as_host ? 1052 : 1024);

	put32(data, (uint32_t)len);
	data[DIM_AT_FORMAT] = as_host ? DIM_FORMAT_EXTENDED : DIM_FORMAT_BASIC;
	data[DIM_AT_ENTITY] = as_host ? 1 : 2;
	snprintf((char *)data + DIM_AT_EID, NQN_FIELD_SIZE, NQN_PREFIX "h%u", client->number);
	memcpy(entry, (uint8_t[]){3, IP_V4, as_host ? 0 : 2}, 3);
	if (as_host) {
		memcpy(entry + ENTRY_AT_NQN, data + DIM_AT_EID, NQN_FIELD_SIZE);
		memcpy(entry + ENTRY_AT_LENGTH,
		       (uint8_t[]){0x1c, 4, 0, 0, 1, 0, 0, 0, 1, 0, 16, 0, 1}, 13);
	} else {
		snprintf((char *)entry + ENTRY_AT_NQN, NQN_FIELD_SIZE, NQN_PREFIX "r%u-%llu",
			 client->number, (unsigned long long)(client->serial % names));
		put16(entry + ENTRY_AT_PORTID, (uint16_t)(client->serial++ / names));
		snprintf((char *)entry + ENTRY_AT_TRADDR, NQN_FIELD_SIZE, "192.0.2.1");
		snprintf((char *)entry + ENTRY_AT_TRSVCID, 5, "4420");
	}
	submit(client, OP_DIM, 0, DWORDS(0), data, len);
}

static void get_log(struct client *client, uint64_t offset, size_t len)
{
	submit(client, OP_GET_LOG, 0,
	       DWORDS((uint32_t)(len / 4 - 1) << 16 | LID_DISCOVERY, 0, (uint32_t)offset), NULL,
	       len);
}

static void authenticate(const struct load *load, struct client *client)
{
	if (client->step == NEGOTIATE)
		dhchap_negotiate(load, client);
	if (client->step == NEGOTIATE || client->step == REPLY)
		submit(client, OP_FABRICS, FABRICS_AUTH_SEND,
		       DWORDS(CHAP_PROTOCOL, (uint32_t)client->answer.len), client->answer.data,
		       client->answer.len);
	else
		submit(client, OP_FABRICS, FABRICS_AUTH_RECEIVE,
		       DWORDS(CHAP_PROTOCOL, CHAP_MESSAGE_MAX), NULL, CHAP_MESSAGE_MAX);
}

static void begin(struct load *load, struct client *client, enum step step)
{
	client->step = step;
	client->busy = step != HELD;
	if (step == CONNECT)
		send_connect(load, client);
	else if (step < ENABLE)
		authenticate(load, client);
	else if (step == ENABLE)
		submit(client, OP_FABRICS, FABRICS_SET, DWORDS(0, PROPERTY_CC, CC_HOST_DEFAULT),
		       NULL, 0);
	else if (step == STATUS)
		submit(client, OP_FABRICS, FABRICS_GET, DWORDS(0, PROPERTY_CSTS), NULL, 0);
	else if (step == IDENTIFY)
		submit(client, OP_IDENTIFY, 0, DWORDS(IDENTIFY_CONTROLLER), NULL, IDENTIFY_SIZE);
	else if (step == REGISTER)
		send_dim(load, client);
	else if (step == LISTEN)
		submit(client, OP_SET_FEATURES, 0, DWORDS(FEATURE_EVENTS, EVENT_BIT(LID_DISCOVERY)),
		       NULL, 0);
	else if (step == BODY)
		get_log(client, client->offset, MIN_OF(client->size - client->offset, 4 * KIB));
	else if (step == HELD)
		submit(client, OP_AER, 0, DWORDS(0), NULL, 0);
	else
		get_log(client, 0, HEAD_SIZE);
}

static enum step after(struct load *load, struct client *client)
{
	switch (client->step) {
	case CONNECT:
		return load->ring.keys[KEY_HOST].len ? NEGOTIATE : ENABLE;
	case IDENTIFY:
		if (load->mode == MODE_HOLD)
			return load->registers_host ? REGISTER : LISTEN;
		return load->mode == MODE_REGISTER ? REGISTER : HEAD;
	case REGISTER:
		if (load->mode == MODE_REGISTER)
			load_done();
		return load->mode == MODE_REGISTER ? REGISTER : LISTEN;
	case HEAD:
	case BODY:
		client->offset = client->step == HEAD ? LOG_HEADER_SIZE : client->offset + 4 * KIB;
		return client->offset < client->size ? BODY : TAIL;
	case TAIL:
		load_done();
		return load->mode == MODE_READ ? HEAD : load->mode == MODE_HOLD ? HELD : HELLO;
	default:
		return client->step + 1;
	}
}

static void completed(struct load *load, struct client *client, uint32_t result)
{
	if (client->step >= HEAD && result == EVENT_RESULT(LID_DISCOVERY)) {
		client->notified = true;
		load->events++;
		load->last_event = load_now();
	} else if (client->step == REGISTER && load->pause) {
		load_done();
		client->busy = false;
	} else if (client->step == HELD) {
		client->busy = false;
	} else {
		enum step next = after(load, client);

		if (next == HELLO)
			load_redial(client, false);
		else
			begin(load, client, next);
	}
}

/* Returns whether to go on. */
static bool take_data(struct load *load, struct client *client, const uint8_t *pdu)
{
	struct reader data = reader_of(pdu + pdu[PDU_AT_PDO], get32(pdu + DATA_AT_LENGTH));

	if (client->step == CHALLENGE)
		return dhchap_reply(client, data);
	if (client->step == VERDICT)
		return chap_read_success1(client->chap, data) == CHAP_OK;
	if (client->step == HEAD) {
		load->entries = get64(data.at + LOG_AT_COUNT);
		client->size = LOG_HEADER_SIZE * (1 + load->entries);
	}
	return true;
}

size_t nvme_take(struct load *load, struct client *client, struct reader in)
{
	const uint8_t *pdu = in.at, *cqe = pdu + PDU_COMMON_SIZE;

	if (in.left < PDU_COMMON_SIZE || in.left < get32(pdu + PDU_AT_PLEN))
		return 0;
	size_t len = get32(pdu + PDU_AT_PLEN);
	if (pdu[0] == PDU_C2H_TERM || (pdu[0] == PDU_C2H_DATA && !take_data(load, client, pdu)) ||
	    (pdu[0] == PDU_RESPONSE && STATUS_CAUSE(get16(cqe + CQE_AT_STATUS))))
		load_redial(client, true);
	else if (pdu[0] != PDU_C2H_DATA || (pdu[PDU_AT_FLAGS] & PDU_SUCCESS))
		completed(load, client, pdu[0] == PDU_RESPONSE ? get32(cqe) : 0);
	return len;
}

void nvme_open(struct load *load, struct client *client)
{
	client->step = HELLO;
	load_send(client, (uint8_t[IC_SIZE]){PDU_ICREQ, 0, IC_SIZE, 0, IC_SIZE}, IC_SIZE);
}

bool nvme_is_held(const struct client *client)
{
	return client->step == HELD;
}

void nvme_prod(struct load *load, struct client *client, bool read)
{
	if (read && client->notified) {
		client->notified = false;
		begin(load, client, HEAD);
	} else if (client->step == REGISTER) {
		begin(load, client, REGISTER);
	} else if (!read) {
		client->busy = true;
		submit(client, OP_KEEP_ALIVE, 0, DWORDS(0), NULL, 0);
	}
}
