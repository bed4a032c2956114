/*
 * The replicated record of who changed what. Its ids are also the ids of events.
 * store/audit/retention.h says for how long a record is kept.
 */
#pragma once

#include "store/state/state.h"

/* Of each class, under the old rule audit_by_count. */
#define AUDIT_KEPT 10000
/* What a record counts for beside its texts. That covers what a node remembers of its actor. */
#define AUDIT_RECORD_OVERHEAD 192

/* Only while applying. An actor whose name starts with this came in over NVMe. */
#define ACTOR_NVME_PREFIX "nvme:"
__attribute__((format(printf, 5, 6))) void audit_write(struct state *state, struct actor actor,
						       const char *action, const char *target,
						       const char *format, ...);
/* The same for a detail that must not be cut short. */
void audit_write_whole(struct state *state, struct actor actor, const char *action,
		       const char *target, const char *detail);
/* The same for what the cluster notes of its own accord, but anyone on the fabric can cause. */
void audit_write_of_fabric(struct state *state, const char *action, const char *target,
			   const char *detail);
enum audit_class audit_class_of(struct actor actor);

/* These two are for the old rule audit_by_count. */
/* The sequence up to which a class's records count as gone. They may be in the table still. */
uint64_t audit_expired(const struct state *state, enum audit_class class);
/* Deletes those, all at once. Nodes commit at different entries, so no command may depend on it. */
void audit_trim(struct state *state);
