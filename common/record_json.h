/* A subsystem port in the form that plans and POST /v1/subsystems take. */
#pragma once

#include "common/json.h"
#include "common/record.h"

extern const struct json_word record_transports[], record_families[], record_subtypes[];

/* The family that goes without saying for its transport and its address. */
uint8_t record_implied_family(const struct record *record);
/* A new object without defaults, but with lax_nqn where the NQN needs it. */
json_t *record_json_brief(const struct record *record);
