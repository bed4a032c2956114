/* Connect and the controller's properties (Base specification 2.0, sections 6.3, 6.5 and 6.6). */
#pragma once

#include "server/controller/session.h"

#define NVME_VERSION 0x00020000

void fabrics_connect(struct session *session, const struct nvme_command *command);
void fabrics_get(struct session *session, const struct nvme_command *command);
void fabrics_set(struct session *session, const struct nvme_command *command);
