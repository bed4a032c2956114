/*
 * Whom the active zones admit to the subsystems of an agent's target. A grant needs a zone of the
 * administrators or of the target itself, and a host member with an NQN: that is all a target
 * checks.
 */
#pragma once

#include "store/views/view.h"

/* Whether the entry is its registrant's beyond doubt, and the registrant may learn its hosts. */
bool grants_cover(const struct views *views, const struct entry *entry);
/* Appends the zones that grant an agent's entry at that moment. */
void grants_zones(const struct views *views, struct moment at, const struct entry *entry,
		  struct vec *zones);
bool grants_has_named_host(const struct views *views, const struct active_zone *zone);
/*
 * After a report: gives an event to each host that the agent has let in. One that was told of the
 * path earlier has been refused, and tries again only at an event.
 */
void grants_tell_admitted(struct views *views, const struct agent *agent);
/*
 * A new object: the access log of docs/agent.md. planned may list NQNs that the agent has yet to
 * register; those that nobody has are answered for too.
 */
json_t *grants_describe(const struct views *views, const char *nqn, const json_t *planned);
/* Sets detail to a clause, or to NULL. */
enum enforcement grants_enforcement(const struct views *views, const struct entry *entry,
				    const char **detail);
/* Adds each of the agent's subsystems to the count of its state. */
void grants_count(const struct views *views, const struct agent *agent,
		  size_t counts[ENFORCEMENTS]);
