/*
 * Allow first, then tell. nvme connect-all tries a new path once, so a page lacks a path to an
 * enforcing agent's target until the agent has admitted the host, or agent_wait_seconds have
 * passed. Only what a host did not have is ever withheld.
 */
#pragma once

#include "store/registry/agents.h"

struct views;

/* One host's paths to a subsystem; or with an entry's id and no host, that entry for all. */
struct withholding {
	uint64_t entry, revision, deadline;
	struct index_link by_path, by_host, by_agent;
};

struct withheld {
	struct index by_path, by_host, by_agent;
};

/* For the running command, which must be one that can no longer be refused. */
void withheld_add(struct views *views, const struct agent *agent, const char *host,
		  const struct entry *entry);
/* For the running command, if it has added the entries with ids above that one. */
void withheld_add_entries(struct views *views, uint64_t after);
/* Gives out the agent's paths from up to that revision. */
void withheld_release(struct views *views, const struct agent *agent, uint64_t revision);
void withheld_expire(struct views *views);

/* A quick test that is false for nearly every host. */
bool withheld_may_concern(const struct withheld *withheld, const char *host);
/* Returns whether it dropped any. */
bool withheld_drop(const struct withheld *withheld, const char *host, struct vec *entries);
bool withheld_has(const struct withheld *withheld, const char *host, const struct entry *entry);

void withheld_load(struct views *views);
void withheld_free(struct withheld *withheld);
