/* The keys with which an NQN proves itself, for DH-HMAC-CHAP and for TLS. */
#pragma once

#include "common/index.h"
#include "common/keyring.h"
#include "common/nqn.h"
#include "store/state/state.h"

struct credential {
	struct keyring ring;
	uint64_t stamp; /* the revision that set it */
	bool unused;	/* its NQN has yet to connect with it */
	struct lifetime lifetime;
	struct index_link link;
};

struct credentials {
	struct state *state;
	struct index by_nqn; /* with earlier versions, while a change is staged */
	uint64_t count;
};

/* NULL if the NQN has no keys. Holds until the next command is applied. */
const struct credential *credentials_find(const struct credentials *credentials, const char *nqn);
const struct credential *credentials_at(const struct credentials *credentials, const char *nqn,
					uint64_t revision);
/* Whether the second asks for a way to authenticate that the first did not have. Either may be
 * NULL. */
bool credentials_is_new_duty(const struct credential *before, const struct credential *after);
/* Appends the NQNs whose keys the staged change has touched from that position on. */
void credentials_changed(const struct credentials *credentials, size_t position, struct vec *nqns);
/* A new array of at most limit items, from the NQN first on. They say only which keys are set. */
json_t *credentials_list(struct credentials *credentials, const char *first, size_t limit);

/* texts has "" for a key that is not set. With none set, the command deletes. */
struct buf credentials_command(struct actor actor, const char *nqn,
			       const char *const texts[KEY_USES], bool tls_compat);
bool credentials_apply(struct credentials *credentials, struct command *command,
		       struct outcome *outcome);
/* Says that the NQN has connected with those keys. */
struct buf credentials_used_command(const char *nqn, const struct credential *credential);
bool credentials_apply_used(struct credentials *credentials, struct command *command,
			    struct outcome *outcome);
void credentials_load(struct credentials *credentials);
void credentials_free(struct credentials *credentials);
