/* cdcctl discover: a small, blocking NVMe/TCP host, for machines without the kernel's. */
#include <errno.h>
#include <netinet/tcp.h>
#include <unistd.h>

#include "api/ctl/command.h"
#include "api/ctl/print.h"
#include "common/bytes.h"
#include "common/file.h"
#include "common/nvme.h"
#include "common/text.h"
#include "store/page.h"

#define TIMEOUT_SECONDS 10
#define PIECE_SIZE (64 * KIB)
#define ENTRIES_MAX 1000000
#define TRIES 10
#define HOSTNQN_FILE "/etc/nvme/hostnqn"
#define HOSTNQN_DEFAULT "nqn.2014-08.org.nvmexpress:uuid:00000000-0000-4000-8000-00000000cdcd"

struct host {
	int socket;
	uint64_t result; /* of the last command */
	struct error *error;
};

static bool receive(struct host *host, uint8_t *out, size_t len)
{
	errno = 0;
	return len == 0 || recv(host->socket, out, len, MSG_WAITALL) == (ssize_t)len ||
	       FAIL(host->error, "no answer: %s",
		    errno ? strerror(errno) : "the connection closed");
}

static bool transmit(struct host *host, uint8_t *pdu, enum pdu_type type, size_t header_len,
		     size_t len)
{
	pdu[0] = (uint8_t)type;
	pdu[PDU_AT_HLEN] = (uint8_t)header_len;
	pdu[PDU_AT_PDO] = len > header_len ? (uint8_t)header_len : 0;
	put32(pdu + PDU_AT_PLEN, (uint32_t)len);
	return send(host->socket, pdu, len, MSG_NOSIGNAL) == (ssize_t)len ||
	       FAIL(host->error, "cannot send: %s", strerror(errno));
}

static bool await_completion(struct host *host, uint8_t *out, size_t len)
{
	uint8_t header[PDU_SHORT_HEADER_SIZE];

	while (receive(host, header, sizeof(header))) {
		size_t offset = get32(header + DATA_AT_OFFSET),
		       part = get32(header + DATA_AT_LENGTH);
		unsigned status = get16(header + PDU_COMMON_SIZE + CQE_AT_STATUS);

		if (header[0] == PDU_RESPONSE) {
			host->result = get64(header + PDU_COMMON_SIZE);
			if (STATUS_CAUSE(status) == STATUS_CONNECT_BUSY)
				return FAIL(host->error,
					    "the controller is not ready to serve hosts");
			return !STATUS_CAUSE(status) ||
			       FAIL(host->error,
				    "the controller answered with status type %u, code %02Xh",
				    status >> 9 & 7, status >> 1 & 0xff);
		}
		if (header[0] != PDU_C2H_DATA || !out || offset + part > len ||
		    get32(header + PDU_AT_PLEN) != sizeof(header) + part)
			return FAIL(host->error, "unexpected PDU of type %02Xh", header[0]);
		if (!receive(host, out + offset, part))
			return false;
		if (header[PDU_AT_FLAGS] & PDU_SUCCESS)
			return true;
	}
	return false;
}

/* data goes to the controller with Connect, and comes from it otherwise. */
static bool execute(struct host *host, const uint8_t sqe[SQE_SIZE], uint8_t *data, size_t len)
{
	uint8_t pdu[PDU_COMMON_SIZE + SQE_SIZE + CONNECT_DATA_SIZE] = {0};
	uint8_t *copy = memcpy(pdu + PDU_COMMON_SIZE, sqe, SQE_SIZE);
	size_t head = PDU_COMMON_SIZE + SQE_SIZE, sent = sqe[0] == OP_FABRICS ? len : 0;

	copy[SQE_AT_FLAGS] = SQE_FLAG_SGL;
	copy[SQE_AT_SGL_TYPE] = sent ? SGL_IN_CAPSULE : SGL_TRANSPORT;
	put32(copy + SQE_AT_SGL_LENGTH, (uint32_t)len);
	if (sent)
		memcpy(pdu + head, data, sent);
	return transmit(host, pdu, PDU_COMMAND, head, head + sent) &&
	       await_completion(host, data, len);
}

static bool property(struct host *host, enum fabrics_type type, uint32_t offset, uint32_t value)
{
	uint8_t sqe[SQE_SIZE] = {OP_FABRICS, [SQE_AT_FCTYPE] = (uint8_t)type};

	put32(sqe + PROPERTY_AT_OFFSET, offset);
	put32(sqe + PROPERTY_AT_VALUE, value);
	return execute(host, sqe, NULL, 0);
}

static bool associate(struct host *host, const char *nqn)
{
	uint8_t hello[IC_SIZE] = {0}, data[CONNECT_DATA_SIZE] = {[CONNECT_AT_CNTLID] = 0xff, 0xff};
	uint8_t sqe[SQE_SIZE] = {
		OP_FABRICS, [SQE_AT_FCTYPE] = FABRICS_CONNECT, [CONNECT_AT_SQSIZE] = 31};

	text_to_field(data + CONNECT_AT_SUBNQN, NQN_FIELD_SIZE, NQN_DISCOVERY, 0);
	text_to_field(data + CONNECT_AT_HOSTNQN, NQN_FIELD_SIZE, nqn, 0);
	if (!transmit(host, hello, PDU_ICREQ, IC_SIZE, IC_SIZE) || !receive(host, hello, IC_SIZE))
		return false;
	if (hello[0] != PDU_ICRESP || hello[IC_AT_ALIGN])
		return FAIL(host->error, "this is not an NVMe/TCP port that cdcctl can use");
	if (!execute(host, sqe, data, sizeof(data)) ||
	    !property(host, FABRICS_SET, PROPERTY_CC, CC_HOST_DEFAULT))
		return false;
	for (int tries = 0; tries < TRIES; tries++) {
		if (!property(host, FABRICS_GET, PROPERTY_CSTS, 0))
			return false;
		if (host->result & CSTS_READY)
			return true;
		usleep(100000);
	}
	return FAIL(host->error, "the controller did not become ready");
}

static bool get_log(struct host *host, uint64_t offset, uint8_t *out, size_t len)
{
	uint8_t sqe[SQE_SIZE] = {OP_GET_LOG};

	put32(sqe + SQE_AT_DWORD(10), (uint32_t)(len / 4 - 1) << 16 | LID_DISCOVERY);
	put64(sqe + SQE_AT_DWORD(12), offset);
	return execute(host, sqe, out, len);
}

static json_t *field(const uint8_t *entry, size_t offset, size_t width)
{
	char text[TRADDR_MAX + 1];

	text_from_field(text, entry + offset, width);
	return json_of_text(text);
}

static json_t *describe(const uint8_t *entry)
{
	static const struct json_word transports[] = {
		{"rdma", TRTYPE_RDMA}, {"fc", TRTYPE_FC}, {"tcp", TRTYPE_TCP}, {NULL, 0}};
	static const struct json_word subtypes[] = {{"referral", SUBTYPE_REFERRAL},
						    {"nvme", SUBTYPE_NVME},
						    {"current", SUBTYPE_CURRENT},
						    {NULL, 0}};

	return json_pack("{so so so so so si sb}", "subtype",
			 json_of_word(subtypes, entry[ENTRY_AT_SUBTYPE]), "nqn",
			 field(entry, ENTRY_AT_NQN, NQN_FIELD_SIZE), "trtype",
			 json_of_word(transports, entry[0]), "traddr",
			 field(entry, ENTRY_AT_TRADDR, TRADDR_MAX), "trsvcid",
			 field(entry, ENTRY_AT_TRSVCID, TRSVCID_MAX), "portid",
			 get16(entry + ENTRY_AT_PORTID), "ncc",
			 (get16(entry + ENTRY_AT_EFLAGS) & EFLAG_NCC) != 0);
}

static bool read_entries(struct host *host, uint64_t count, json_t *items)
{
	static uint8_t piece[PIECE_SIZE];

	json_array_clear(items);
	if (count > ENTRIES_MAX)
		return FAIL(host->error, "the log claims more than %d entries", ENTRIES_MAX);
	while (json_array_size(items) < count) {
		size_t done = json_array_size(items);
		size_t len = MIN_OF((count - done) * ENTRY_SIZE, sizeof(piece));

		if (!get_log(host, LOG_HEADER_SIZE + done * ENTRY_SIZE, piece, len))
			return false;
		for (size_t at = 0; at < len; at += ENTRY_SIZE)
			json_array_append_new(items, describe(piece + at));
	}
	return true;
}

static bool read_log(struct host *host, json_t *log)
{
	uint8_t before[LOG_AT_LENGTH] = {0}, after[LOG_AT_LENGTH] = {0};

	for (int tries = 0; tries < TRIES; tries++) {
		if (!get_log(host, 0, before, sizeof(before)) ||
		    !read_entries(host, get64(before + LOG_AT_COUNT),
				  json_object_get(log, "items")) ||
		    !get_log(host, 0, after, sizeof(after)))
			return false;
		json_object_set_new(log, "genctr", json_of_u64(get64(before)));
		if (get64(before) == get64(after))
			return true;
	}
	return FAIL(host->error, "the log kept changing");
}

static bool dial(struct host *host, const char *target, const char *source)
{
	struct endpoint remote = {.port = NVME_DISCOVERY_PORT}, local = {0};
	struct timeval timeout = {TIMEOUT_SECONDS, 0};
	struct sockaddr_storage address;
	struct buf text = {0};
	int on = 1;

	buf_printf(&text, strchr(target, ':') ? "%s" : "%s:%d", target, NVME_DISCOVERY_PORT);
	bool ok = ip_parse(&remote.ip, target) ||
		  endpoint_resolve(&remote, buf_text(&text), host->error);
	buf_free(&text);
	if (!ok || (source && !ip_parse(&local.ip, source) &&
		    !FAIL(host->error, "--source: '%s' is not an IP address", source)))
		return false;
	host->socket = socket(remote.ip.family == IP_V4 ? AF_INET : AF_INET6, SOCK_STREAM, 0);
	setsockopt(host->socket, SOL_SOCKET, SO_RCVTIMEO, &timeout, sizeof(timeout));
	setsockopt(host->socket, SOL_SOCKET, SO_SNDTIMEO, &timeout, sizeof(timeout));
	setsockopt(host->socket, IPPROTO_TCP, TCP_NODELAY, &on, sizeof(on));
	return ((!source || bind(host->socket, (struct sockaddr *)&address,
				 endpoint_to_socket(&local, &address)) == 0) &&
		connect(host->socket, (struct sockaddr *)&address,
			endpoint_to_socket(&remote, &address)) == 0) ||
	       FAIL(host->error, "cannot connect: %s", strerror(errno));
}

bool discover_run(struct invocation *invocation, struct error *error)
{
	const char *target = invocation->count ? invocation->arguments[0] : "127.0.0.1";
	const char *nqn = invocation_option(invocation, "host-nqn");
	struct host host = {.socket = -1, .error = error};
	char own[NQN_SIZE];

	if (!nqn)
		nqn = file_read_word(HOSTNQN_FILE, own, sizeof(own), error) ? own : HOSTNQN_DEFAULT;
	if (!nqn_check(nqn, error))
		return FAIL_IN(error, "--host-nqn: ");
	json_t *log = json_pack("{ss s[]}", "host", nqn, "items");
	bool ok = (dial(&host, target, invocation_option(invocation, "source")) &&
		   associate(&host, nqn) && read_log(&host, log)) ||
		  FAIL_IN(error, "%s: ", target);
	if (ok && invocation_option(invocation, "json")) {
		print_json(log);
	} else if (ok) {
		print_line(stdout, "Discovery log of {host}, generation {genctr}", log);
		print_table(json_object_get(log, "items"), "subtype trtype traddr trsvcid ncc nqn");
	}
	if (host.socket >= 0)
		close(host.socket);
	json_decref(log);
	return ok;
}
