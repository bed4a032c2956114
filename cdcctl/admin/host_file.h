/* The file of --hosts: an NQN a line, or a sheet with a column of them. */
#pragma once

#include "cdcctl/base/command.h"

/* A new array of NQNs, each once and in the file's order; or NULL. */
json_t *host_file_read(const struct invocation *invocation, struct error *error);
