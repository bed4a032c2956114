/* What the agent tells the CDC. docs/agent.md has the format. */
#pragma once

#include "cdcctl/agent/enforcer.h"

/* A new report that fits the protocol. It is of the version that log asks for. waiting may be NULL.
 */
json_t *report_make(struct enforcer *enforcer, const json_t *log, const json_t *waiting);
/* After the CDC has taken it. False if the ledger cannot be written. */
bool report_delivered(struct enforcer *enforcer, const json_t *report, struct error *error);
/* Whether a zoned subsystem has been left alone so far, because it is being set up. */
bool report_is_early(const struct enforcer *enforcer);
