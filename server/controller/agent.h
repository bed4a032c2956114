/* The vendor-specific command and log by which an agent learns whom to admit; see docs/agent.md. */
#pragma once

#include "server/controller/session.h"

/* Whether this session may use them. */
bool agent_is_offered(const struct session *session);
void agent_exchange(struct session *session, const struct nvme_command *command);
/* Completes the command, unless it returns an error. */
enum status agent_read_log(struct session *session, uint16_t cid, uint64_t offset, size_t len);
