#include "tests/simulation/world.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <unistd.h>

static struct {
	uint64_t now_ms, serial, dice;
	bool verbose;
	struct buf heap;
} world;

static struct event *event_at(size_t place)
{
	return (struct event *)world.heap.data + place;
}

static size_t event_count(void)
{
	return world.heap.len / sizeof(struct event);
}

void world_begin(uint64_t seed, bool verbose)
{
	world.now_ms = 100000;
	world.dice = seed;
	world.verbose = verbose;
}

void world_end(void)
{
	for (size_t i = 0; i < event_count(); i++)
		buf_free(&event_at(i)->data);
	buf_free(&world.heap);
}

uint64_t world_now(void)
{
	return world.now_ms;
}

/* Returns whether it had to. */
static bool put_in_order(size_t parent, size_t child)
{
	struct event a = *event_at(parent), b = *event_at(child);

	if (a.at_ms != b.at_ms ? a.at_ms < b.at_ms : a.serial < b.serial)
		return false;
	*event_at(parent) = b;
	*event_at(child) = a;
	return true;
}

void world_schedule(struct event event)
{
	event.serial = ++world.serial;
	buf_append(&world.heap, &event, sizeof(event));
	for (size_t at = event_count() - 1; at && put_in_order((at - 1) / 2, at);)
		at = (at - 1) / 2;
}

static struct event take_first(void)
{
	struct event first = *event_at(0);

	*event_at(0) = *event_at(event_count() - 1);
	world.heap.len -= sizeof(first);
	for (size_t at = 0, child; (child = 2 * at + 1) < event_count(); at = child) {
		const struct event *left = event_at(child), *right = left + 1;

		child += child + 1 < event_count() &&
			 (right->at_ms != left->at_ms ? right->at_ms < left->at_ms
						      : right->serial < left->serial);
		if (!put_in_order(at, child))
			break;
	}
	return first;
}

void world_run(uint64_t ms)
{
	uint64_t end = world.now_ms + ms;

	while (event_count() && event_at(0)->at_ms <= end) {
		struct event event = take_first();

		world.now_ms = event.at_ms;
		event.happen(&event);
	}
	world.now_ms = end;
}

/* SplitMix64. */
uint64_t world_random(uint64_t bound)
{
	uint64_t value = world.dice += 0x9e3779b97f4a7c15;

	value = (value ^ value >> 30) * 0xbf58476d1ce4e5b9;
	value = (value ^ value >> 27) * 0x94d049bb133111eb;
	return (value ^ value >> 31) % MAX_OF(bound, 1);
}

uint64_t world_about(uint64_t most)
{
	return most - world_random(most / 2 + 1);
}

bool world_chance(unsigned percent)
{
	return world_random(100) < percent;
}

uint64_t world_fingerprint(void)
{
	return world.dice ^ world.serial;
}

static void print(const char *format, va_list args)
{
	printf("%7" PRIu64 " ms: ", world.now_ms);
	vprintf(format, args);
	putchar('\n');
	fflush(stdout);
}

void world_trace(const char *format, ...)
{
	va_list args;

	va_start(args, format);
	if (world.verbose)
		print(format, args);
	va_end(args);
}

void world_fail(const char *format, ...)
{
	va_list args;

	va_start(args, format);
	print(format, args);
	va_end(args);
	_exit(EXIT_FAILURE);
}
