/*
 * An agent with --close-open closes a subsystem that allows any host once a zone grants it. That
 * takes paths from hosts that nobody can list, so the change is guarded like the loss of a last
 * path.
 *
 * Rolling that change back opens the subsystem again. Nothing else does: unzoning a subsystem's
 * last host must not let everyone in. So a closing is remembered only while its ZoneGroup goes on
 * granting.
 */
#pragma once

#include "store/difference/difference.h"

/* What a staged change does to open subsystems. Zeroed is nothing. */
struct closings {
	json_t *closed; /* by NQN: the originator and name of a ZoneGroup that grants it */
	json_t *opened, *forgotten; /* sets of NQNs */
};

/* Also adds warnings, and its part of the preview's id, to the change's edits. May yield. */
void closings_find(struct closings *closings, struct views *views, struct edit_log *edits,
		   const struct baseline *since, bool rolls_back);
/* Refuses if any subsystem is closed. */
bool closings_guard(const struct closings *closings, struct outcome *outcome);
/* Adds "closes" and "opens" to a preview. */
void closings_describe(const struct closings *closings, json_t *preview);
/* For a change that can no longer be refused. */
void closings_record(const struct closings *closings, struct state *state, struct actor actor);
void closings_free(struct closings *closings);

/* A new array: those of the subsystems, an array of NQNs, that their agent is to open. */
json_t *closings_undone(struct state *state, const json_t *subsystems);
/* After a report: forgets the openings that the agent has confirmed. */
void closings_confirm(struct views *views, const struct agent *agent);
