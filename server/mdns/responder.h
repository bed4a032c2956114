/* The CDC's side of DNS-SD (TP8009), through avahi-daemon. Every call may block on that daemon. */
#pragma once

#include <avahi-client/lookup.h>
#include <avahi-client/publish.h>

#include "common/nqn.h"
#include "server/tcp/listener.h"

/* What the node wants at the moment. */
struct responder_wishes {
	bool publish, browse;
	char nqn[NQN_SIZE];
};

struct responder {
	/* Set by the owner. */
	const struct listener *listener; /* only its ports' addresses are read */
	void (*found)(struct responder *responder, const struct endpoint *ddc);
	AvahiPoll adapter;
	char name[64]; /* of the service instance; changes after a collision */

	struct responder_wishes wishes;
	AvahiClient *client;
	AvahiEntryGroup *group;
	AvahiServiceBrowser *cdcs, *ddcs;
	size_t resolving;
	bool published, broken, complained;
	uint64_t retry_ms;
};

/* Brings the daemon in line with the wishes, and reconnects to it. Call it a few times a second. */
void responder_advance(struct responder *responder, const struct responder_wishes *wishes);
/* Withdraws everything. */
void responder_close(struct responder *responder);
