/*
 * The agents that run on targets, each with what it last reported. An agent is the registrant of
 * its target's entries, so its NQN is their owner. docs/agent.md has the format of a report.
 */
#pragma once

#include "store/registry/agent_report.h"
#include "store/registry/registry.h"

struct agent {
	/* The revision of its first report. By a new one it knows that the cluster has forgotten
	 * it. */
	uint64_t since;
	uint64_t confirmed; /* the revision whose zones it has acted on */
	bool late;	    /* since then, hosts were given paths without its word */
	char approved[REVOCATION_ID_SIZE];
	json_t *report;
	size_t report_size;
	struct index_link link;
};

struct agents {
	struct state *state;
	struct index by_nqn; /* in the order of since */
	size_t report_bytes;
};

static inline const char *agent_nqn(const struct agent *agent)
{
	return index_key(&agent->link);
}

static inline bool agent_enforces(const struct agent *agent)
{
	return agent && json_is_true(json_object_get(agent->report, "enforce"));
}

static inline bool agent_closes_open(const struct agent *agent)
{
	return agent_enforces(agent) && json_is_true(json_object_get(agent->report, "close_open"));
}

/* The changes that it will not make without a person's word, or NULL. */
const json_t *agent_waiting(const struct agent *agent);
struct agent *agents_find(const struct agents *agents, const char *nqn);
/* The agent that registered a subsystem entry, or NULL. */
struct agent *agents_of_entry(const struct agents *agents, const struct entry *entry);
/* Whether the agent has registered a port of that subsystem. */
bool agents_has_subsystem(const struct registry *registry, const struct agent *agent,
			  const char *nqn);
void agents_mark_late(struct agents *agents, struct agent *agent, size_t paths);

struct buf agents_report_command(struct actor actor, const char *nqn, uint64_t confirmed,
				 const json_t *report);
/* id is that of the revocation, or "" for whichever waits. */
struct buf agents_approve_command(struct actor actor, const char *nqn, const char *id);
struct buf agents_remove_command(struct actor actor, const char *nqn);
/* These return the agent, or NULL if the command is refused. */
struct agent *agents_apply_report(struct agents *agents, struct command *command,
				  struct outcome *outcome);
struct agent *agents_apply_approve(struct agents *agents, struct command *command,
				   struct outcome *outcome);
/* Leaves the agent for agents_forget. */
struct agent *agents_apply_remove(struct agents *agents, struct command *command,
				  struct outcome *outcome);
void agents_forget(struct agents *agents, struct agent *agent);

void agents_load(struct agents *agents);
void agents_free(struct agents *agents);
