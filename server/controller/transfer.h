/* A command's data when it does not travel in the capsule: R2T and H2CData in, C2HData out. */
#pragma once

#include "server/controller/session.h"

/* Asks for len bytes, and dispatches the command once they are in. */
void transfer_receive(struct session *session, const struct nvme_command *command, size_t len);
/* False with the PDU's fault set. */
bool transfer_take_data(struct session *session, struct pdu *pdu);

/* Completes the command with an error, and is false, unless its SGL describes len bytes to read. */
bool transfer_check_read(struct session *session, const struct nvme_command *command, uint64_t len);
/* These send len bytes, zeros where the source ends, and then complete the command. */
void transfer_send_log(struct session *session, uint16_t cid, const struct logpage *log,
		       uint64_t offset, size_t len);
/* Takes bytes. */
void transfer_send_bytes(struct session *session, uint16_t cid, struct buf *bytes, size_t len,
			 uint64_t result);
/* Adds one more PDU of what those two began. False if nothing is left. */
bool transfer_produce(struct session *session);

void transfer_drop_all(struct session *session);
