/* Identify, features and Keep Alive. */
#pragma once

#include "server/controller/session.h"

void admin_identify(struct session *session, const struct nvme_command *command);
void admin_get_features(struct session *session, const struct nvme_command *command);
void admin_set_features(struct session *session, const struct nvme_command *command);
void admin_keep_alive(struct session *session, const struct nvme_command *command);
/* Up to the granularity that Identify reports. */
uint32_t admin_round_kato(uint32_t ms);
