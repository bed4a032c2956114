/* Which of the daemon's threads is running, for assertions. docs/architecture.md has their jobs. */
#pragma once

#include <stdbool.h>

enum thread_role {
	THREAD_ANY, /* of a program that has no other: cdcctl, the tests, the daemon as it starts */
	THREAD_SERVICE, /* or one of its fibers */
	THREAD_CONSENSUS,
	THREAD_WORKER
};

/* At the start of a thread. */
void thread_take_role(enum thread_role role);
enum thread_role thread_role(void);

static inline bool thread_may_act_as(enum thread_role role)
{
	return thread_role() == role || thread_role() == THREAD_ANY;
}
