/* Counts failed logins by address, in fixed memory. A zeroed throttle has seen none. */
#pragma once

#include "common/addr.h"

#define THROTTLE_FAILURES 20
#define THROTTLE_SECONDS 60

struct throttle {
	struct throttle_slot {
		struct ip ip;
		uint8_t failures;
		uint64_t since_ms;
	} slots[1024];
};

void throttle_count(struct throttle *throttle, const struct ip *ip, uint64_t now_ms);
/* Whether the address has used up its failures for the present minute. */
bool throttle_holds(const struct throttle *throttle, const struct ip *ip, uint64_t now_ms);
