#pragma once

#include <stdint.h>
#include <time.h>

static inline uint64_t clock_read_ms(clockid_t clock)
{
	struct timespec now;

	clock_gettime(clock, &now);
	return (uint64_t)now.tv_sec * 1000 + (uint64_t)now.tv_nsec / 1000000;
}

/* For intervals: setting the date does not move it. */
static inline uint64_t clock_steady_ms(void)
{
	return clock_read_ms(CLOCK_MONOTONIC);
}

static inline double clock_steady_seconds(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

/* The processor time of the calling thread. Unlike the others, it takes a system call. */
static inline uint64_t clock_worked_ms(void)
{
	return clock_read_ms(CLOCK_THREAD_CPUTIME_ID);
}

/* For people: milliseconds since 1970. */
static inline uint64_t clock_wall_ms(void)
{
	return clock_read_ms(CLOCK_REALTIME);
}
