/* What of a registrant's waits for an administrator's approval, and the command that gives it. */
#pragma once

#include "store/views/view.h"

/* Whether the entry would be in some page, or could come to be, but for a mark or its owner. */
bool waiting_entry(const struct views *views, const struct entry *entry);
bool waiting_group(const struct views *views, const struct group *group);
bool waiting_agent(const struct views *views, const struct agent *agent);

/* These append the command, for a shell, and return the text of out. */
const char *waiting_cure(struct buf *out, const char *registrant);
const char *waiting_cure_entry(struct buf *out, const struct views *views,
			       const struct entry *entry);

/*
 * A new object with an object for each registrant of which something waits: a count of "entries",
 * the names of "zonegroups", "agent", and the command that is its "cure". A DDC without an NQN has
 * the key of ddcs_name.
 */
json_t *waiting_by_registrant(const struct views *views);
/* Warns of what waits among the subsystems of the zones that a staged change has activated. */
void waiting_warn(const struct views *views, size_t position, struct edit_log *edits);
