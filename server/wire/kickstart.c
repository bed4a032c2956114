#include "server/wire/kickstart.h"

#include "common/text.h"

bool kickstart_check(struct pdu *pdu)
{
	size_t len = get16(pdu->header + KDREQ_AT_COUNT) * (size_t)KICKSTART_RECORD_SIZE;

	return (pdu->data.left >= len && pdu->data.left <= round_up(len, 4)) ||
	       pdu_fault(pdu, FES_HEADER_FIELD, PDU_AT_PLEN);
}

static unsigned decode_record(struct endpoint *endpoint, const uint8_t *record,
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

unsigned kickstart_decode(struct buf *targets, const struct pdu *pdu, const struct ip *sender)
{
	struct reader records = pdu->data;
	unsigned failures = 0;

	if (pdu->data_corrupt || records.left < KICKSTART_RECORD_SIZE)
		return KICKSTART_UNSPECIFIED;
	for (const uint8_t *record; (record = reader_take(&records, KICKSTART_RECORD_SIZE));) {
		struct ddc_target target = {.poll_seconds = DDC_POLL_SECONDS_DEFAULT};

		failures |= decode_record(&target.endpoint, record, sender);
		ddcs_add_target(targets, &target);
	}
	return failures;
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
