/*
 * What a change did, kept with its audit record: its edits to zones and
 * aliases, and the paths that hosts gained and lost. For use on the stage; the functions may yield.
 */
#pragma once

#include "store/difference/difference.h"

#define AUDIT_PATHS_KEPT 10000
/* For each class of records, under the old rule audit_by_count. */
#define AUDIT_EFFECTS_BYTES (16 * MIB)

/* For the newest record. */
void effects_record_edits(struct state *state, const struct edit_log *log);
/* For the record with that id. If that is the next one, it is written for a plan that has any. */
void effects_record_paths(struct views *views, const struct baseline *since, struct actor actor,
			  uint64_t id);
