/* What is known of one host NQN, over all the addresses that it comes from. */
#pragma once

#include "store/views/view.h"

#define HOST_ADDRESSES_MAX 16

/* How an address is known, from the weakest. */
enum evidence {
	EVIDENCE_ZONED,	  /* an active zone has the NQN with it */
	EVIDENCE_SEEN,	  /* the host has connected from it, or registered it */
	EVIDENCE_PRESENT, /* it is connected, or within the grace period */
};

struct host_address {
	struct ip ip, dialled;
	enum evidence evidence;
	bool connected;
};

struct host_addresses {
	struct host_address items[HOST_ADDRESSES_MAX]; /* by address */
	size_t count;
	bool too_many; /* so the NQN is shared by many machines, and items holds only some */
};

void hosts_addresses(const struct views *views, const char *nqn, struct host_addresses *out);
/* NULL if it is not among them. */
const struct host_address *hosts_find_address(const struct host_addresses *addresses,
					      const struct ip *ip);
/* Whether a host has ever connected or registered under that NQN. */
bool hosts_is_known(const struct views *views, const char *nqn);
/* Whether no active zone has it, at any address that it has come from. */
bool hosts_is_unzoned(const struct views *views, const char *nqn);
/* Whether several machines seem to share the NQN of this host entry. */
bool hosts_seem_cloned(const struct registry *registry, const struct entry *entry);
