/* Questions about a Raft configuration. */
#pragma once

#include <raft.h>

#include "common/mem.h"

#define MEMBERS_MAX 7

/* NULL unless it is a member. */
static inline struct raft_server *members_find(const struct raft_configuration *members, raft_id id)
{
	for (unsigned i = 0; i < members->n; i++)
		if (members->servers[i].id == id)
			return &members->servers[i];
	return NULL;
}

static inline bool members_votes(const struct raft_configuration *members, raft_id id)
{
	const struct raft_server *server = members_find(members, id);

	return server && server->role == RAFT_VOTER;
}

/* How many voters there are but that one. last, unless NULL, is given one of them. */
static inline unsigned members_other_voters(const struct raft_configuration *members, raft_id id,
					    raft_id *last)
{
	unsigned count = 0;

	for (unsigned i = 0; i < members->n; i++) {
		if (members->servers[i].role != RAFT_VOTER || members->servers[i].id == id)
			continue;
		count++;
		if (last)
			*last = members->servers[i].id;
	}
	return count;
}

static inline bool members_votes_alone(const struct raft_configuration *members, raft_id id)
{
	return members_votes(members, id) && !members_other_voters(members, id, NULL);
}

static inline void members_add(struct raft_configuration *members, raft_id id, const char *address,
			       int role)
{
	if (raft_configuration_add(members, id, address, role) != 0)
		mem_check(NULL);
}

/* A new configuration, for the caller to close, with all but that one. 0 leaves none out. */
static inline struct raft_configuration members_without(const struct raft_configuration *members,
							raft_id id)
{
	struct raft_configuration copy = {0};

	for (const struct raft_server *it = members->servers; it < members->servers + members->n;
	     it++)
		if (it->id != id)
			members_add(&copy, it->id, it->address, it->role);
	return copy;
}
