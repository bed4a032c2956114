/* The replicated record of who changed what. Its ids are also the ids of events. */
#pragma once

#include "store/state/state.h"

#define AUDIT_KEPT 10000

/* Only while applying. An actor whose name starts with this came in over NVMe. */
#define ACTOR_NVME_PREFIX "nvme:"
__attribute__((format(printf, 5, 6))) void audit_write(struct state *state, struct actor actor,
						       const char *action, const char *target,
						       const char *format, ...);
/* A new array of at most limit records: those after id, or with newest_first those before it. */
json_t *audit_read(struct state *state, uint64_t id, bool newest_first, size_t limit);
