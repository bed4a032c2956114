/* Whether a part of an audit record concerns the host and the subsystem that a question is about.
 */
#pragma once

#include "store/audit/past.h"

bool concern_edit(const struct past *past, const struct edit *edit);
/* host is "" for a path that an address has, whoever is there. */
bool concern_path(const struct past *past, const char *host, const struct ip *ip,
		  const char *subsystem);
/* For a record whose target is an NQN. An agent's has hosts, or their addresses, as its detail. */
bool concern_target(const struct past *past, const char *action, const char *target,
		    const char *detail);
