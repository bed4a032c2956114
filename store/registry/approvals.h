/*
 * What administrators have vouched for. Approving an entry marks that entry. Approving a registrant
 * admits it, and lets it share the NQNs and addresses of its marked entries with those who hold
 * them, so that none of them waits again when it registers anew.
 */
#pragma once

#include "store/registry/registry.h"

bool approvals_has(struct state *state, const char *nqn);
/* Appends a copy of each approved NQN, for the caller to free. */
void approvals_list(struct state *state, struct vec *nqns);
/* Whether the owner may share each of the record's claims that the marks put in doubt. */
bool approvals_cover(struct state *state, const char *owner, const struct record *record,
		     uint8_t marks);

/* These two are for use while applying. shared is a set of the claims that are recorded already. */
void approvals_admit(struct state *state, const char *nqn);
void approvals_share(struct registry *registry, struct entry *entry, json_t *shared);

struct buf approvals_entry_command(struct actor actor, uint64_t id);
/* Approves a registrant, or takes that back with the approvals of its entries. */
struct buf approvals_registrant_command(struct actor actor, const char *nqn, bool approves);
bool approvals_apply_entry(struct registry *registry, struct command *command,
			   struct outcome *outcome);
bool approvals_apply_registrant(struct registry *registry, struct command *command,
				struct outcome *outcome);
void approvals_load(struct state *state);
