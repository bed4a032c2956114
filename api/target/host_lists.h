/* For each subsystem of a target: whom it allows, whom the zones want, and whom the agent added. */
#pragma once

#include "common/index.h"

struct listed_host {
	bool present, wanted, ours;
	bool approved;	     /* a person has agreed to its revocation */
	uint64_t surplus_ms; /* since when it has been ours, present and not wanted; or 0 */
	struct index_link link;
};

struct host_list {
	bool exists, open;
	bool governed;	  /* the zones say who is wanted */
	bool zoned;	  /* some zone grants it to a host by NQN */
	bool has_unnamed; /* some zone has it with a host member that has no NQN */
	struct index hosts;
	struct index_link link;
};

/* Zeroed is empty. */
struct host_lists {
	struct index by_nqn;
};

#define NQN_OF(listed) index_key(&(listed)->link)

/* Takes every subsystem and host for absent, until it is noted again. */
void host_lists_begin_read(struct host_lists *lists);
struct host_list *host_lists_note(struct host_lists *lists, const char *nqn, bool open);
/* These two create what is missing, as absent. */
struct host_list *host_lists_obtain_list(struct host_lists *lists, const char *nqn);
struct listed_host *host_lists_obtain(struct host_list *list, const char *host);
/* Forgets what is absent, not wanted and not ours. */
void host_lists_tidy(struct host_lists *lists);
void host_lists_free(struct host_lists *lists);
