/* A refusal of the API in the words of the command line: its flags and its arguments. */
#pragma once

#include "cdcctl/base/command.h"

/* Rewrites error, if the problem names a field or has a code for which cdcctl has a flag. */
void refusal_reword(const struct invocation *invocation, const json_t *problem,
		    struct error *error);
