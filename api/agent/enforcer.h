/*
 * Brings a target's lists in line with one access log. It revokes only while it acts on a log that
 * has just come, so without a CDC, or without its quorum, nothing is revoked.
 */
#pragma once

#include "api/agent/ledger.h"
#include "api/target/target.h"

struct policy {
	bool enforce, dry_run;
	bool adopt;	 /* zoned hosts that are on a list already become ours */
	bool close_open; /* allow_any_host is turned off where a zone has the subsystem */
	uint64_t grace_ms;
	uint64_t revoke_max; /* hosts at once, without approval */
};

struct enforcer {
	struct policy policy;
	struct target target;
	struct ledger ledger;
	struct host_lists lists;
	uint64_t due_ms; /* when the next grace period ends, or 0 */
};

/* Takes in the zones of an access log. Returns whether enforcer_act would change the target. */
bool enforcer_plan(struct enforcer *enforcer, const json_t *log);
/* Returns a new report, or NULL if the ledger cannot be written; the agent must then end. */
json_t *enforcer_act(struct enforcer *enforcer, const json_t *log, struct error *error);
/* A line on standard output. */
__attribute__((format(printf, 1, 2))) void enforcer_say(const char *format, ...);
