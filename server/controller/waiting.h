/* Commands that cannot be answered yet, and are run again once they can. */
#pragma once

#include "server/controller/session.h"

enum wait_reason {
	WAIT_FOR_ID,	       /* a Connect, while this node leases more controller ids */
	WAIT_FOR_REGISTRATION, /* a read, until a DIM that was answered early has been applied */
};

/* Copies the command. A Connect is run again after some seconds, even if there is no id. */
void waiting_add(struct session *session, const struct nvme_command *command,
		 enum wait_reason reason);
/* After changes to the model, and on a timer. Returns whether more are due than one turn takes. */
bool waiting_advance(struct controller *controller);
