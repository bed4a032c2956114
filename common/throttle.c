#include "common/throttle.h"

#include <xxhash.h>

/* Addresses that share a slot push each other out, so none is ever refused for another's failures.
 */
static size_t place_of(const struct throttle *throttle, const struct ip *ip)
{
	return XXH3_64bits(ip, sizeof(*ip)) % ARRAY_LEN(throttle->slots);
}

static bool is_current(const struct throttle_slot *slot, const struct ip *ip, uint64_t now_ms)
{
	return ip_equal(&slot->ip, ip) && now_ms - slot->since_ms < THROTTLE_SECONDS * 1000ULL;
}

void throttle_count(struct throttle *throttle, const struct ip *ip, uint64_t now_ms)
{
	struct throttle_slot *slot = &throttle->slots[place_of(throttle, ip)];

	if (!is_current(slot, ip, now_ms))
		*slot = (struct throttle_slot){*ip, 0, now_ms};
	slot->failures += slot->failures < THROTTLE_FAILURES;
}

bool throttle_holds(const struct throttle *throttle, const struct ip *ip, uint64_t now_ms)
{
	const struct throttle_slot *slot = &throttle->slots[place_of(throttle, ip)];

	return is_current(slot, ip, now_ms) && slot->failures == THROTTLE_FAILURES;
}
