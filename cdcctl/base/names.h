/*
 * The API speaks NQNs. cdcctl takes a name in place of any that it is given, and prints names in
 * place of those that it gets.
 */
#pragma once

#include "cdcctl/base/command.h"

/* Call it once the request is prepared. What is no known name stays as it was typed. */
bool names_resolve(struct invocation *invocation, struct error *error);
/* Has the print functions use the names of the NQNs in value. Without an answer they use none. */
void names_learn(struct invocation *invocation, const json_t *value);
