/* The table of commands, and the checks that all of them share. */
#pragma once

#include "server/controller/session.h"

/* Runs the command in a capsule, after fetching its data if that is not there. */
void dispatch_capsule(struct session *session, const struct pdu *pdu);
/* Runs a command that has its data. */
void dispatch_command(struct session *session, const struct nvme_command *command);
bool dispatch_supports(uint8_t opcode);
