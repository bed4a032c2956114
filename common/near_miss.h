/* Names that differ, though a person would take them for the same. */
#pragma once

#include "common/nqn.h"

enum near_miss {
	MISS_NONE, /* they are equal, or far apart */
	MISS_INVISIBLE,
	MISS_CASE,
	MISS_TYPO /* one character is wrong, missing or extra, or two are swapped */
};

/* Whether it has a character that shows as nothing, or as a space that is not the plain one. */
bool near_miss_has_invisible(const char *text);
/* For names no longer than an NQN. */
enum near_miss near_miss(const char *a, const char *b);
/* The same, for many names against many. The two must not be equal. */
struct visible_name {
	size_t len;
	char text[NQN_SIZE], lower[NQN_SIZE];
};

void near_miss_prepare(struct visible_name *out, const char *text);
enum near_miss near_miss_of(const struct visible_name *a, const struct visible_name *b);
/* Such as "in letter case". */
const char *near_miss_how(enum near_miss miss);
