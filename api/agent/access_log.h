/* The agent's side of the vendor-specific command and log. Failures set the client's error. */
#pragma once

#include "api/ctl/nvme_client.h"

/* A new object, or NULL. planned, which may be NULL, lists NQNs that are not registered yet. */
json_t *access_log_read(struct nvme_client *client, const json_t *planned);
/* Confirms that the agent has acted on that log. */
bool access_log_report(struct nvme_client *client, const json_t *log, const json_t *report);
