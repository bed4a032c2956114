/* The keys with which an NQN proves itself, for DH-HMAC-CHAP and for TLS. */
#pragma once

#include "common/index.h"
#include "common/keyring.h"
#include "common/nqn.h"
#include "store/state/command.h"

struct model;

struct credential {
	struct keyring ring;
	uint64_t stamp; /* the revision that set it */
	struct index_link link;
};

/* NULL if the NQN has no keys. Holds until the next command is applied. */
const struct credential *credentials_find(const struct model *model, const char *nqn);
/* A new array of at most limit items, from the NQN first on. They say only which keys are set. */
json_t *credentials_list(struct model *model, const char *first, size_t limit);

/* texts has "" for a key that is not set. With none set, the command deletes. */
struct buf credentials_command(struct actor actor, const char *nqn,
			       const char *const texts[KEY_USES], bool tls_compat);
bool credentials_apply(struct model *model, struct command *command, struct outcome *outcome);
void credentials_load(struct model *model);
void credentials_free(struct model *model);
