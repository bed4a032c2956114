/*
 * How long audit records are kept: for audit_retention_days, within audit_max_mib. When the log is
 * full, the class that takes more loses a record, and within it the actor that takes most. So
 * neither a robot nor any number of made-up NQNs can push out what the administrators did.
 */
#pragma once

#include "common/heap.h"
#include "store/state/state.h"

/* Who has which records. It is derived from the table, and only once the log is half full. */
struct retention {
	struct state *state;
	uint64_t indexed; /* up to this record */
	struct index actors;
	struct heap busiest[AUDIT_CLASSES];
};

uint64_t retention_bytes(const struct state *state);
/* After each command, off the stage. Of too many, it leaves some to the next. May yield. */
void retention_trim(struct retention *retention);
/* For a tick. */
void retention_expire(struct retention *retention);
/* For the raise that ends the old rule audit_by_count. */
void retention_adopt(struct state *state);
/* For a restore, before its own record. */
void retention_note_restore(struct state *state);
void retention_load(struct retention *retention, struct state *state);
void retention_free(struct retention *retention);
