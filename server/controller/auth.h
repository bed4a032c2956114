/* Authentication Send and Receive: DH-HMAC-CHAP after Connect, or again on a live connection. */
#pragma once

#include "server/controller/session.h"

/* For a Connect that is answered with ATR. The session is admitted once it has proved itself. */
void auth_require(struct session *session, const char *hostnqn, const uint8_t *hostid);
void auth_send(struct session *session, const struct nvme_command *command);
void auth_receive(struct session *session, const struct nvme_command *command);
/* Forgets a transaction that is under way. */
void auth_drop(struct session *session);
