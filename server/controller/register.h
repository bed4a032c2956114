/* Discovery Information Management: push registration. */
#pragma once

#include "server/controller/session.h"

void register_dim(struct session *session, const struct nvme_command *command);
