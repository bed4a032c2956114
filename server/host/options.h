/* Whom a host connects to, under which name, and how it protects the connection. */
#pragma once

#include "common/addr.h"
#include "common/keyring.h"
#include "common/nqn.h"
#include "common/record.h"

struct host_options {
	struct endpoint remote;
	struct ip source; /* IP_NONE leaves it to the kernel */
	char hostnqn[NQN_SIZE], subnqn[NQN_SIZE];
	bool header_digest, data_digest;

	struct keyring ring;
	unsigned min_group_bits; /* of DH-HMAC-CHAP */
	bool tls;		 /* needs the ring's TLS key */
	bool tls_identity_v0;

	/* For Connect. */
	uint8_t hostid[HOSTID_SIZE];
	bool registers;	  /* CONNENT: this is a DDC or a CDC, and no ordinary host */
	uint32_t kato_ms; /* 0 for a connection that is not to persist */
	/* If set, a controller that leaves a Keep Alive unanswered for so long is given up. */
	uint32_t silence_ms;
};
