/* The keys with which an NQN proves itself, for DH-HMAC-CHAP and for TLS. */
#pragma once

#include "common/index.h"
#include "common/nqn.h"
#include "store/command.h"

struct model;

#define NVME_KEY_MAX 64

/* A key as nvme-cli writes it: PREFIX:xx:base64(secret, CRC-32): */
struct nvme_key {
	uint8_t hash; /* xx: what transforms the secret; 0 for nothing */
	uint8_t len;  /* 0 if there is no key */
	uint8_t bytes[NVME_KEY_MAX];
};

enum key_use {
	KEY_HOST,
	KEY_CONTROLLER,
	KEY_TLS,
	KEY_USES
};
/* The fields of the API. */
extern const char *const key_names[KEY_USES];

struct keyring {
	struct nvme_key keys[KEY_USES];
	bool tls_compat; /* derive as libnvme did before 1.16, where the identity does not tell */
};

struct credential {
	struct keyring ring;
	uint64_t stamp; /* the revision that set it */
	struct index_link link;
};

/* Errors never quote the text. */
bool nvme_key_parse(struct nvme_key *key, enum key_use use, const char *text, struct error *error);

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
