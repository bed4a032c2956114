/* KDReq and KDResp (TP8010, NVMe/TCP sections 3.6.2.NEW1 and NEW2). */
#pragma once

#include "server/wire/pdu.h"
#include "store/registry/ddcs.h"

/* False with the PDU's fault set if NUMKR and the length disagree. */
bool kickstart_check(struct pdu *pdu);
/* Appends the records with ddcs_add_target, and returns all that is wrong with any of them. */
unsigned kickstart_decode(struct buf *targets, const struct pdu *pdu, const struct ip *sender);
void kickstart_write_response(struct buf *out, const struct framing *framing, unsigned failures,
			      const char *nqn);
