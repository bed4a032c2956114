/* What an agent and the CDC must agree on. docs/agent.md describes their messages. */
#pragma once

#include "common/json.h"

/* Dword 10 of the command. */
#define AGENT_PROTOCOL 1
/* Of a report that has differences and actions. An access log says whether the CDC takes that. */
#define AGENT_REPORT_VERSION 2

#define AGENT_MESSAGE_MAX (2 * MIB)
#define AGENT_VALUES_MAX 100000
#define AGENT_ACTIONS_MAX 1000
#define AGENT_SAMPLE_MAX 100

/* How a host on one subsystem stands to the zones, if the two differ. */
enum host_difference {
	DIFFERENCE_MISSING,
	DIFFERENCE_NEEDS_KEY,
	DIFFERENCE_EXTRA,
	DIFFERENCE_CDC_WITHOUT_KEY,
	DIFFERENCE_CONNECTED,
	DIFFERENCE_LEAVING,
	DIFFERENCE_GRANT_WAITS,
	DIFFERENCE_REVOCATION_WAITS,
	DIFFERENCES
};
extern const struct json_word difference_words[];

/* Every value costs a parser far more than its text, so their number is bounded too. */
bool agent_message_is_simple(struct reader text);
