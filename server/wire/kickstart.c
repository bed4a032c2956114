#include "server/wire/kickstart.h"

#include <stdio.h>

#include "common/record.h"
#include "common/text.h"

bool kickstart_check(struct pdu *pdu)
{
	size_t len = get16(pdu->header + KDREQ_AT_COUNT) * (size_t)KICKSTART_RECORD_SIZE;

	return (pdu->data.left >= len && pdu->data.left <= round_up(len, 4)) ||
	       pdu_fault(pdu, FES_HEADER_FIELD, PDU_AT_PLEN);
}

unsigned kickstart_read_record(struct endpoint *endpoint, const uint8_t *record,
			       const struct ip *sender)
{
	char traddr[TRADDR_MAX + 1], trsvcid[TRSVCID_MAX + 1];
	unsigned failures = record[0] == TRTYPE_TCP ? 0 : KICKSTART_TRTYPE;
	uint8_t family = record[1];
	uint64_t port = 0;

	text_from_field(traddr, record + KICKSTART_AT_TRADDR, TRADDR_MAX);
	text_from_field(trsvcid, record + KICKSTART_AT_TRSVCID, TRSVCID_MAX);
	endpoint->ip = *sender;
	if (family != IP_V4 && family != IP_V6)
		failures |= KICKSTART_ADRFAM;
	else if (traddr[0] &&
		 (!ip_parse(&endpoint->ip, traddr) ||
		  (family != endpoint->ip.family && (family == IP_V4 || !strchr(traddr, ':')))))
		failures |= KICKSTART_TRADDR;
	if (ip_is_wildcard(&endpoint->ip))
		endpoint->ip = *sender;
	if (record[0] == TRTYPE_TCP && (!text_to_u64(trsvcid, UINT16_MAX, &port) || port == 0))
		failures |= KICKSTART_TRSVCID;
	endpoint->port = (uint16_t)port;
	return failures;
}

void kickstart_write_request(struct buf *out, const struct framing *framing,
			     const struct kickstart *request)
{
	struct pdu_draft draft =
		pdu_begin(out, framing, PDU_KDREQ, 0, request->count * KICKSTART_RECORD_SIZE);
	char text[IP_TEXT_SIZE];

	put16(draft.header + KDREQ_AT_COUNT, (uint16_t)request->count);
	put16(draft.header + KDREQ_AT_EXPECTED, request->expected);
	for (size_t i = 0; i < request->count; i++) {
		const struct endpoint *port = &request->ports[i];
		uint8_t *record = draft.data + i * KICKSTART_RECORD_SIZE;

		record[0] = TRTYPE_TCP;
		record[1] = port->ip.family;
		text_to_field(record + KICKSTART_AT_TRADDR, TRADDR_MAX, ip_format(&port->ip, text),
			      0);
		snprintf(text, sizeof(text), "%u", port->port);
		text_to_field(record + KICKSTART_AT_TRSVCID, TRSVCID_MAX, text, 0);
	}
	pdu_seal(draft);
}

bool kickstart_read_response(struct pdu *pdu, unsigned *failures)
{
	unsigned reasons = pdu->header[KDRESP_AT_REASON];

	*failures = 0;
	if (pdu->header[KDRESP_AT_STATUS] != KDRESP_SUCCESS)
		*failures = reasons ? reasons : KICKSTART_UNSPECIFIED;
	return pdu->data.left >= NQN_FIELD_SIZE || pdu_fault(pdu, FES_HEADER_FIELD, PDU_AT_PLEN);
}

/* PLEN is fixed at 274, which the fields fill only with both digests. Zeros make up the rest. */
void kickstart_write_response(struct buf *out, const struct framing *framing, unsigned failures,
			      const char *nqn)
{
	size_t slack = framing->data_digest ? 0 : framing->header_digest ? 4 : 8;
	struct pdu_draft draft = pdu_begin(out, framing, PDU_KDRESP, 0, NQN_FIELD_SIZE + slack);

	draft.header[KDRESP_AT_STATUS] = failures ? KDRESP_FAILURE : KDRESP_SUCCESS;
	draft.header[KDRESP_AT_REASON] = (uint8_t)failures;
	text_to_field(draft.data, NQN_FIELD_SIZE, nqn, 0);
	pdu_seal(draft);
}
