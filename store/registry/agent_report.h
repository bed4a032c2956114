/* The form of an agent's report, which docs/agent.md describes, and what it adds to the audit log.
 */
#pragma once

#include "common/agent_protocol.h"
#include "store/state/command.h"
#include "store/state/state.h"

#define REVOCATION_ID_SIZE 17

/* How a target's list of allowed hosts stands to the zones. The worst comes last. */
enum enforcement {
	ENFORCEMENT_NONE, /* the entry has no agent */
	ENFORCEMENT_ENFORCED,
	ENFORCEMENT_PENDING,
	ENFORCEMENT_UNENFORCED,
	ENFORCEMENT_DRIFTED,
	ENFORCEMENT_OPEN,
	ENFORCEMENTS
};
extern const struct json_word enforcement_words[];

/* One of a report's actions. It borrows from the report. */
struct agent_action {
	uint64_t serial;
	const char *verb, *subsystem, *object;
};

/* What follows is only for reports that have passed this. */
bool agent_report_check(const struct state *state, json_t *report, struct error *error);
/* Of an item in a report's subsystems, which may be NULL. */
enum enforcement agent_state_of(const json_t *item);
/* False past the last. */
bool agent_report_action(const json_t *report, size_t place, struct agent_action *action);
/* Writes the actions that the report before, which may be NULL, has not covered. */
void agent_report_audit(struct state *state, struct actor actor, const json_t *before,
			const json_t *report);
/* Whether a record that it wrote has that host. */
bool agent_report_record_names(const char *action, const char *detail, const char *host);

/* Returns whether to go on. */
typedef bool (*agent_difference_visitor)(void *context, const char *subsystem, const char *host,
					 enum host_difference difference);
void agent_report_each_difference(const json_t *report, agent_difference_visitor visit,
				  void *context);
