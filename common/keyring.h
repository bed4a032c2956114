/* The keys of DH-HMAC-CHAP and TLS, and the text form in which people handle them. */
#pragma once

#include "common/error.h"
#include "common/mem.h"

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

/* Errors never quote the text. */
bool nvme_key_parse(struct nvme_key *key, enum key_use use, const char *text, struct error *error);
