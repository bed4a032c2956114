/*
 * The keys that a target has had for its hosts. The agent makes none. It notes what it finds, and
 * puts that back where a restart or a revocation has lost it.
 */
#pragma once

#include "cdcctl/agent/enforcer.h"

/* After a read: takes the list's keys into the ledger. */
void keys_learn(struct enforcer *enforcer, struct host_list *list);
/* Those that the host is to have there, or NULL. Borrowed. */
json_t *keys_wanted(const struct enforcer *enforcer, const struct host_list *list,
		    const struct listed_host *host);
/* Drops all of a host's, or a subsystem's. Returns whether there were any. */
bool keys_forget(struct enforcer *enforcer, const char *nqn);
