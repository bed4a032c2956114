/* From a configured key to the identity and the key of a TLS session (NVMe/TCP 1.1, 3.6.1.3). */
#pragma once

#include "common/keyring.h"
#include "common/nqn.h"

#define PSK_IDENTITY_SIZE (2 * NQN_SIZE + 80)

struct psk {
	char identity[PSK_IDENTITY_SIZE];
	uint8_t key[NVME_KEY_MAX]; /* as long as the configured one */
};

struct psk_form {
	unsigned version; /* of the identity: 0 or 1 */
	bool compat;
};

void psk_derive(struct psk *psk, const struct nvme_key *configured, const char *hostnqn,
		const char *subnqn, struct psk_form form);
