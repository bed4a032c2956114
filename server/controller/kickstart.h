/* A DDC's request to be pulled. It succeeds once it is in the log, whichever node then pulls. */
#pragma once

#include "server/controller/session.h"

/* False with the PDU's fault set. */
bool kickstart_request(struct session *session, struct pdu *pdu);
