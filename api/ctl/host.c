#include "api/ctl/host.h"

#include <errno.h>
#include <netinet/tcp.h>
#include <unistd.h>

#include "common/bytes.h"
#include "common/file.h"
#include "common/text.h"

#define TIMEOUT_SECONDS 10
#define READY_TRIES 10
#define HOSTNQN_FILE "/etc/nvme/hostnqn"

bool host_receive(struct host *host, uint8_t *out, size_t len)
{
	errno = 0;
	return len == 0 || recv(host->socket, out, len, MSG_WAITALL) == (ssize_t)len ||
	       FAIL(host->error, "no answer: %s",
		    errno ? strerror(errno) : "the connection closed");
}

bool host_send(struct host *host, uint8_t *pdu, enum pdu_type type, size_t header_len, size_t len)
{
	pdu[0] = (uint8_t)type;
	pdu[PDU_AT_HLEN] = (uint8_t)header_len;
	pdu[PDU_AT_PDO] = len > header_len ? (uint8_t)header_len : 0;
	put32(pdu + PDU_AT_PLEN, (uint32_t)len);
	return send(host->socket, pdu, len, MSG_NOSIGNAL) == (ssize_t)len ||
	       FAIL(host->error, "cannot send: %s", strerror(errno));
}

static bool take_response(struct host *host, const uint8_t *cqe)
{
	static const struct {
		enum status status;
		const char *meaning;
	} known[] = {
		{STATUS_CONNECT_BUSY, "the controller is not ready to serve hosts"},
		{STATUS_INTERNAL, "the controller cannot do that now; a CDC may have no quorum"},
		{STATUS_INVALID_DISCOVERY, "the controller refused the entries; its log says why"},
		{STATUS_NO_RESOURCES, "the controller has no room for the entries"},
	};
	unsigned status = STATUS_CAUSE(get16(cqe + CQE_AT_STATUS));

	host->result = get64(cqe);
	for (size_t i = 0; i < ARRAY_LEN(known); i++)
		if (status == STATUS_CAUSE(known[i].status))
			return FAIL(host->error, "%s", known[i].meaning);
	return !status ||
	       FAIL(host->error, "the controller answered with status type %u, code %02Xh",
		    status >> 9, status >> 1 & 0xff);
}

static bool answer_r2t(struct host *host, const uint8_t *r2t, const uint8_t *data)
{
	size_t offset = get32(r2t + DATA_AT_OFFSET), end = offset + get32(r2t + DATA_AT_LENGTH);
	bool ok = true;

	for (size_t part; ok && offset < end; offset += part) {
		struct buf pdu = {0};

		part = MIN_OF(end - offset, host->max_data);
		buf_append(&pdu, r2t, PDU_SHORT_HEADER_SIZE);
		buf_append(&pdu, data + offset, part);
		pdu.data[PDU_AT_FLAGS] = offset + part == end ? PDU_LAST : 0;
		put32(pdu.data + DATA_AT_OFFSET, (uint32_t)offset);
		put32(pdu.data + DATA_AT_LENGTH, (uint32_t)part);
		ok = host_send(host, pdu.data, PDU_H2C_DATA, PDU_SHORT_HEADER_SIZE, pdu.len);
		buf_free(&pdu);
	}
	return ok;
}

static bool await_completion(struct host *host, const uint8_t *sent, uint8_t *out, size_t len)
{
	uint8_t header[PDU_SHORT_HEADER_SIZE];

	while (host_receive(host, header, sizeof(header))) {
		size_t offset = get32(header + DATA_AT_OFFSET);
		size_t part = get32(header + DATA_AT_LENGTH);

		if (header[0] == PDU_RESPONSE)
			return take_response(host, header + PDU_COMMON_SIZE);
		if (header[0] != (out ? PDU_C2H_DATA : PDU_R2T) || part == 0 ||
		    offset + part > len ||
		    get32(header + PDU_AT_PLEN) != sizeof(header) + (out ? part : 0))
			return FAIL(host->error, "unexpected PDU of type %02Xh", header[0]);
		if (!(out ? host_receive(host, out + offset, part)
			  : answer_r2t(host, header, sent)))
			return false;
		if (header[PDU_AT_FLAGS] & PDU_SUCCESS)
			return true;
	}
	return false;
}

static bool execute(struct host *host, const uint8_t sqe[SQE_SIZE], const uint8_t *sent,
		    uint8_t *out, size_t len)
{
	uint8_t pdu[PDU_COMMON_SIZE + SQE_SIZE + IN_CAPSULE_MAX] = {0};
	uint8_t *copy = memcpy(pdu + PDU_COMMON_SIZE, sqe, SQE_SIZE);
	size_t head = PDU_COMMON_SIZE + SQE_SIZE, inside = sent && len <= IN_CAPSULE_MAX ? len : 0;

	copy[SQE_AT_FLAGS] = SQE_FLAG_SGL;
	copy[SQE_AT_SGL_TYPE] = inside ? SGL_IN_CAPSULE : SGL_TRANSPORT;
	put32(copy + SQE_AT_SGL_LENGTH, (uint32_t)len);
	if (inside)
		memcpy(pdu + head, sent, inside);
	return host_send(host, pdu, PDU_COMMAND, head, head + inside) &&
	       await_completion(host, sent, out, len);
}

bool host_read(struct host *host, const uint8_t sqe[SQE_SIZE], uint8_t *out, size_t len)
{
	return execute(host, sqe, NULL, out, len);
}

bool host_write(struct host *host, const uint8_t sqe[SQE_SIZE], struct reader data)
{
	return execute(host, sqe, data.at, NULL, data.left);
}

static bool property(struct host *host, enum fabrics_type type, uint32_t offset, uint32_t value)
{
	uint8_t sqe[SQE_SIZE] = {OP_FABRICS, [SQE_AT_FCTYPE] = (uint8_t)type};

	put32(sqe + PROPERTY_AT_OFFSET, offset);
	put32(sqe + PROPERTY_AT_VALUE, value);
	return execute(host, sqe, NULL, NULL, 0);
}

bool host_associate(struct host *host, uint8_t attributes)
{
	uint8_t data[CONNECT_DATA_SIZE] = {[CONNECT_AT_CNTLID] = 0xff, 0xff};
	uint8_t sqe[SQE_SIZE] = {OP_FABRICS, [SQE_AT_FCTYPE] = FABRICS_CONNECT,
				 [CONNECT_AT_SQSIZE] = 31, [CONNECT_AT_ATTRIBUTES] = attributes};

	text_to_field(data + CONNECT_AT_SUBNQN, NQN_FIELD_SIZE, NQN_DISCOVERY, 0);
	text_to_field(data + CONNECT_AT_HOSTNQN, NQN_FIELD_SIZE, host->nqn, 0);
	if (!host_write(host, sqe, reader_of(data, sizeof(data))))
		return false;
	if (host->result & CONNECT_AUTHENTICATE)
		return FAIL(host->error, "%s must authenticate, which cdcctl cannot do", host->nqn);
	if (!property(host, FABRICS_SET, PROPERTY_CC, CC_HOST_DEFAULT))
		return false;
	for (int tries = 0; tries < READY_TRIES; tries++) {
		if (!property(host, FABRICS_GET, PROPERTY_CSTS, 0))
			return false;
		if (host->result & CSTS_READY)
			return true;
		usleep(100000);
	}
	return FAIL(host->error, "the controller did not become ready");
}

bool host_parse_address(struct endpoint *endpoint, const char *text, struct error *error)
{
	struct buf whole = {0};

	endpoint->port = NVME_DISCOVERY_PORT;
	buf_printf(&whole, strchr(text, ':') ? "%s" : "%s:%d", text, NVME_DISCOVERY_PORT);
	bool ok = ip_parse(&endpoint->ip, text) ||
		  endpoint_resolve(endpoint, buf_text(&whole), error);
	buf_free(&whole);
	return ok;
}

bool host_choose_nqn(struct host *host, const struct invocation *invocation, const char *fallback)
{
	const char *nqn = invocation_option(invocation, "host-nqn");
	char own[NQN_SIZE];

	if (!nqn)
		nqn = file_read_word(HOSTNQN_FILE, own, sizeof(own), host->error) ? own : fallback;
	if (!nqn)
		return FAIL_IN(host->error, "give --host-nqn: ");
	text_copy(host->nqn, sizeof(host->nqn), nqn);
	return nqn_check(nqn, host->error) || FAIL_IN(host->error, "--host-nqn: ");
}

static bool open_socket(struct host *host, const struct endpoint *remote, const char *source)
{
	struct timeval timeout = {TIMEOUT_SECONDS, 0};
	struct sockaddr_storage address;
	struct endpoint local = {0};
	int on = 1;

	if (source && !ip_parse(&local.ip, source))
		return FAIL(host->error, "--source: '%s' is not an IP address", source);
	host->socket = socket(remote->ip.family == IP_V4 ? AF_INET : AF_INET6, SOCK_STREAM, 0);
	setsockopt(host->socket, SOL_SOCKET, SO_RCVTIMEO, &timeout, sizeof(timeout));
	setsockopt(host->socket, SOL_SOCKET, SO_SNDTIMEO, &timeout, sizeof(timeout));
	setsockopt(host->socket, IPPROTO_TCP, TCP_NODELAY, &on, sizeof(on));
	return ((!source || bind(host->socket, (struct sockaddr *)&address,
				 endpoint_to_socket(&local, &address)) == 0) &&
		connect(host->socket, (struct sockaddr *)&address,
			endpoint_to_socket(remote, &address)) == 0) ||
	       FAIL(host->error, "cannot connect: %s", strerror(errno));
}

bool host_dial(struct host *host, const struct invocation *invocation, const char *target,
	       uint8_t flags)
{
	uint8_t hello[IC_SIZE] = {[PDU_AT_FLAGS] = flags};
	struct endpoint remote;

	if (!host_parse_address(&remote, target, host->error) ||
	    !open_socket(host, &remote, invocation_option(invocation, "source")) ||
	    !host_send(host, hello, PDU_ICREQ, IC_SIZE, IC_SIZE) ||
	    !host_receive(host, hello, IC_SIZE))
		return false;
	host->max_data = get32(hello + IC_AT_MAX);
	return (hello[0] == PDU_ICRESP && !hello[IC_AT_ALIGN] && host->max_data) ||
	       FAIL(host->error, "this is not an NVMe/TCP port that cdcctl can use");
}

void host_close(struct host *host)
{
	if (host->socket >= 0)
		close(host->socket);
	host->socket = -1;
}
