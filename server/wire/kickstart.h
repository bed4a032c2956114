/* KDReq and KDResp (TP8010, NVMe/TCP sections 3.6.2.NEW1 and NEW2). */
#pragma once

#include "common/addr.h"
#include "server/wire/pdu.h"

struct kickstart {
	const struct endpoint *ports; /* a wildcard stands for the sender's address */
	size_t count;
	uint16_t expected; /* NUMDIE, where 0 asks to de-register */
};

/* The DDC's side. */
void kickstart_write_request(struct buf *out, const struct framing *framing,
			     const struct kickstart *request);
/* False with the PDU's fault set, unless its data begins with an NQN field. */
bool kickstart_read_response(struct pdu *pdu, unsigned *failures);

/* The CDC's. False with the PDU's fault set if NUMKR and the length disagree. */
bool kickstart_check(struct pdu *pdu);
/* Returns all that is wrong with the record. */
unsigned kickstart_read_record(struct endpoint *endpoint, const uint8_t *record,
			       const struct ip *sender);
void kickstart_write_response(struct buf *out, const struct framing *framing, unsigned failures,
			      const char *nqn);
