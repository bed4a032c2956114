/* The virtual clock, its queue of events, and the one source of chance. */
#pragma once

#include "common/buf.h"

struct event {
	uint64_t at_ms, serial;
	void (*happen)(struct event *event); /* it frees data, or passes it on */
	unsigned from, to;		     /* machines */
	uint64_t number, run;
	struct buf data;
};

void world_begin(uint64_t seed, bool verbose);
void world_end(void);
uint64_t world_now(void);
/* Events of one millisecond happen in the order in which they were scheduled. */
void world_schedule(struct event event);
void world_run(uint64_t ms);

/* From 0 to bound - 1. */
uint64_t world_random(uint64_t bound);
/* From half of it to all of it. */
uint64_t world_about(uint64_t most);
bool world_chance(unsigned percent);
/* Depends on every random number so far, so two runs that went alike have the same. */
uint64_t world_fingerprint(void);

__attribute__((format(printf, 1, 2))) void world_trace(const char *format, ...);
__attribute__((format(printf, 1, 2), noreturn)) void world_fail(const char *format, ...);
#define REQUIRE(condition, ...) ((condition) ? (void)0 : world_fail(__VA_ARGS__))
