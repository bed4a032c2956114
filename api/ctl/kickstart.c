/* cdcctl kickstart: asks a CDC for a pull, on behalf of a target that cannot. */
#include "api/ctl/host.h"
#include "api/ctl/print.h"
#include "common/bytes.h"
#include "common/record.h"
#include "common/text.h"

static void add_record(struct buf *pdu, const struct endpoint *endpoint)
{
	uint8_t *record = buf_extend(pdu, KICKSTART_RECORD_SIZE);
	char text[IP_TEXT_SIZE];

	record[0] = TRTYPE_TCP;
	record[1] = endpoint->ip.family;
	text_to_field(record + KICKSTART_AT_TRADDR, TRADDR_MAX, ip_format(&endpoint->ip, text), 0);
	snprintf(text, sizeof(text), "%u", endpoint->port);
	text_to_field(record + KICKSTART_AT_TRSVCID, TRSVCID_MAX, text, 0);
}

static bool build_request(struct buf *pdu, const struct invocation *invocation, struct error *error)
{
	/* The CDC takes a wildcard for the sender's address. */
	struct endpoint endpoint = {{IP_V4}, NVME_DISCOVERY_PORT};
	size_t count = MAX_OF(invocation->count - 1, 1);

	put16(buf_extend(pdu, KDREQ_HEADER_SIZE) + KDREQ_AT_COUNT, (uint16_t)count);
	/* NUMDIE only has to be above zero: the pull finds the real number. */
	put16(pdu->data + KDREQ_AT_EXPECTED, !invocation_option(invocation, "deregister"));
	for (size_t i = 1; i <= count; i++) {
		if (i < invocation->count &&
		    !host_parse_address(&endpoint, invocation->arguments[i], error))
			return false;
		add_record(pdu, &endpoint);
	}
	return true;
}

static bool read_response(struct host *host)
{
	uint8_t response[KDRESP_SIZE];

	if (!host_receive(host, response, PDU_COMMON_SIZE))
		return false;
	if (response[0] != PDU_KDRESP || response[PDU_AT_PDO] > KDRESP_SIZE - NQN_FIELD_SIZE)
		return FAIL(host->error, "this is not a CDC that takes kickstarts");
	if (!host_receive(host, response + PDU_COMMON_SIZE, KDRESP_SIZE - PDU_COMMON_SIZE))
		return false;
	unsigned reasons = response[KDRESP_AT_REASON];
	if (response[KDRESP_AT_STATUS] != KDRESP_SUCCESS)
		return FAIL(host->error, "refused with FAILRSN %02Xh: %s", reasons,
			    reasons & KICKSTART_RESOURCES ? "the CDC has no room"
							  : "the CDC's log says why; another "
							    "machine must be in pull_subnets");
	return nqn_from_field(host->nqn, response + response[PDU_AT_PDO], NQN_FIELD_SIZE) ||
	       FAIL(host->error, "the answer has no NQN");
}

bool kickstart_run(struct invocation *invocation, struct error *error)
{
	const char *cdc = invocation->arguments[0];
	struct host host = {.socket = -1, .error = error};
	struct buf pdu = {0};
	bool ok = build_request(&pdu, invocation, error) &&
		  ((host_dial(&host, invocation, cdc, PDU_KDCONN) &&
		    host_send(&host, pdu.data, PDU_KDREQ, KDREQ_HEADER_SIZE, pdu.len) &&
		    read_response(&host)) ||
		   FAIL_IN(error, "%s: ", cdc));
	json_t *answer = json_pack("{ss}", "nqn", host.nqn);

	if (ok && invocation_option(invocation, "json"))
		print_json(answer);
	else if (ok)
		print_line(stdout, "Accepted. The CDC connects as the host {nqn}", answer);
	json_decref(answer);
	host_close(&host);
	buf_free(&pdu);
	return ok;
}
