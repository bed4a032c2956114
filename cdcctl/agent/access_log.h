/* The agent's side of the vendor-specific command and log. Failures set the client's error. */
#pragma once

#include "cdcctl/agent/dial.h"

bool access_log_is_offered(struct nvme_client *client);
/* A new object, or NULL. planned, which may be NULL, lists NQNs that are not registered yet. */
json_t *access_log_read(struct nvme_client *client, const json_t *planned);
/* The same on a connection of its own, from the first node that gives one within the limit. */
json_t *access_log_fetch(struct dialer *dialer, const json_t *planned, uint64_t limit_ms);
/* Appends, for a person, what of this NQN's the log says waits for approval; false if nothing does.
 */
bool access_log_describe_waiting(const json_t *log, const char *nqn, bool as_agent,
				 struct buf *text);
/* Also confirms that the lists follow log, unless that is NULL. */
bool access_log_report(struct nvme_client *client, const json_t *log, const json_t *report);
