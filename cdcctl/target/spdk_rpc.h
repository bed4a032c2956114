/* JSON-RPC on SPDK's Unix socket. It blocks, for a few seconds at most. */
#pragma once

#include <jansson.h>

#include "common/error.h"

/* Takes parameters, which may be NULL. Returns a new reference to the result, or NULL. */
json_t *spdk_rpc_call(const char *path, const char *method, json_t *parameters,
		      struct error *error);
