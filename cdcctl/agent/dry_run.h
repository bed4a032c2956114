/* cdcctl agent --dry-run: the agent's own steps, on a copy of its ledger, with nothing carried out.
 */
#pragma once

#include "cdcctl/agent/dial.h"
#include "cdcctl/agent/enforcer.h"

/* Fails with the client's error. */
bool dry_run(struct enforcer *enforcer, struct dialer *dialer);
