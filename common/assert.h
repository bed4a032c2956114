/*
 * What the code relies on, and no input can break. Assertions are always on: a replica that went on
 * past one could differ from the others, and the cluster carries on without it.
 */
#pragma once

#include "common/log.h"

#define ASSERT(condition)                                                                          \
	(__builtin_expect(!!(condition), 1)                                                        \
		 ? (void)0                                                                         \
		 : log_fatal("a bug: %s does not hold, at %s:%d", #condition, __FILE__, __LINE__))
