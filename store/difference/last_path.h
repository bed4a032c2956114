/* The guard: it refuses a staged change that takes a host's last path to a subsystem. */
#pragma once

#include "store/difference/difference.h"

/* Overwrites outcome. A refusal lists some of the hosts in the outcome's data. May yield. */
bool last_path_guard(struct views *views, const struct baseline *since, enum host_scope scope,
		     struct outcome *outcome);
