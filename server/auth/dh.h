/* Diffie-Hellman in the groups of RFC 7919, off the service thread. Numbers are big-endian. */
#pragma once

#include <uv.h>

#include "common/buf.h"

#define DH_GROUPS 6 /* by their NVMe ids; 0 is no group */
#define DH_EXPONENT_SIZE 64

struct dh_job;

/* Both have the size of the group's prime, or are empty if they were not asked for. */
typedef void (*dh_done)(void *context, struct reader own, struct reader shared);

/* Of the prime, in bytes. */
size_t dh_size(uint8_t group);
/* Whether the other side's value has the right size, and is not one that would fix the result. */
bool dh_accepts(uint8_t group, struct reader value);
/* Copies its arguments; the other side's value asks for shared. done runs later, even for group 0,
 * unless it is cancelled. */
struct dh_job *dh_start(uv_loop_t *loop, uint8_t group, const uint8_t exponent[DH_EXPONENT_SIZE],
			bool wants_own, struct reader remote, dh_done done, void *context);
/* job may be NULL. */
void dh_cancel(struct dh_job *job);
