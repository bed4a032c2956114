/* libraft, and readers for the parts of its state that it has no functions for. */
#pragma once

#include <raft.h>

#include "common/mem.h"

/* NULL unless the entry is in memory. */
static inline const struct raft_entry *libraft_entry(struct raft *raft, raft_index index)
{
	const struct raft_log *log = &raft->log;

	if (index <= log->offset || index > raft_last_index(raft))
		return NULL;
	return &log->entries[(log->front + (index - log->offset - 1)) % log->size];
}

/* 0 if it is unknown. */
static inline raft_term libraft_term_of(struct raft *raft, raft_index index)
{
	const struct raft_entry *entry = libraft_entry(raft, index);

	if (index == raft->log.snapshot.last_index)
		return raft->log.snapshot.last_term;
	return entry ? entry->term : 0;
}

static inline bool libraft_is_writing(struct raft *raft)
{
	return raft->last_stored < raft_last_index(raft);
}

/* NULL unless it is a member. */
static inline struct raft_server *libraft_server(const struct raft_configuration *configuration,
						 raft_id id)
{
	for (unsigned i = 0; i < configuration->n; i++)
		if (configuration->servers[i].id == id)
			return &configuration->servers[i];
	return NULL;
}

static inline bool libraft_votes(const struct raft *raft)
{
	const struct raft_server *self = libraft_server(&raft->configuration, raft->id);

	return self && self->role == RAFT_VOTER;
}

/* How many other voters there are. last, unless NULL, is given one of them. */
static inline unsigned libraft_other_voters(const struct raft *raft, raft_id *last)
{
	unsigned count = 0;

	for (unsigned i = 0; i < raft->configuration.n; i++) {
		const struct raft_server *server = &raft->configuration.servers[i];

		if (server->role != RAFT_VOTER || server->id == raft->id)
			continue;
		count++;
		if (last)
			*last = server->id;
	}
	return count;
}

static inline bool libraft_sole_voter(const struct raft *raft)
{
	return libraft_votes(raft) && !libraft_other_voters(raft, NULL);
}
