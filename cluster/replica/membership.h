/*
 * The leader's side of joining, removing and handing over. Each takes several steps. A request
 * starts the next one and gets a verdict, and its sender asks again until that is final, so a
 * change of leader midway loses nothing.
 */
#pragma once

#include "cluster/peer/protocol.h"

#define VERDICT(verdict, detail, ...) (error_format(detail, __VA_ARGS__), (verdict))

struct replica;

struct membership {
	uint64_t successor, successor_ms; /* whom leadership is to go to, and since when */
	bool told;			  /* it has been told to campaign */
};

enum verdict membership_admit(struct replica *replica, uint64_t id, const char *address,
			      struct error *detail);
/* For TOPIC_REMOVE and TOPIC_TRANSFER. name may be NULL, for the best-placed successor. */
enum verdict membership_decide(struct replica *replica, enum topic topic, const char *name,
			       struct error *detail);
/* Hands over as soon as the successor has stored everything. */
void membership_advance(struct replica *replica);
