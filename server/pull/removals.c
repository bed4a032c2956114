#include "server/pull/removals.h"

#define QUIET_MS 2000
/* How much longer a log may be held because it goes on changing. */
#define EXTENSION_MAX_MS 30000

uint64_t removals_hold(struct removals *removals, size_t missing, size_t added, uint64_t now_ms,
		       uint64_t grace_ms)
{
	uint64_t quiet_ms = removals->restarted ? MAX_OF(grace_ms, QUIET_MS) : QUIET_MS;
	/* A target that stops adds nothing. One that starts may, but has less than it had. */
	bool doubtful = removals->restarted ? missing > added : missing && !added;

	if (!removals->held)
		removals->since_ms = now_ms;
	if (missing != removals->held)
		removals->changed_ms = now_ms;
	removals->held = missing;

	uint64_t until =
		MIN_OF(removals->changed_ms, removals->since_ms + EXTENSION_MAX_MS) + quiet_ms;
	if (doubtful && now_ms < until)
		return until;
	*removals = (struct removals){0};
	return 0;
}

void removals_interrupt(struct removals *removals, unsigned failures)
{
	removals->restarted = true;
	/* One that only drops its connections now and then must still be able to withdraw. */
	if (failures > 1)
		removals->held = 0;
}
