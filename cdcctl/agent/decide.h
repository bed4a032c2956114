/* From the zones of an access log to what the agent wants, under its brakes. It changes no target.
 */
#pragma once

#include "cdcctl/agent/enforcer.h"

/* Takes in the zones, and marks as stale the lists that must be read before decide. */
void decide_take_zones(struct enforcer *enforcer, const json_t *log);
/* Returns a new object for the changes that wait for a person's approval, or NULL. */
json_t *decide(struct enforcer *enforcer, const json_t *log);
/* Does no more than end the grace periods of hosts that are zoned again. */
void decide_reprieve(struct enforcer *enforcer, const json_t *log);
