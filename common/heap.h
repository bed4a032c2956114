/* A binary heap whose items carry their own place, so that any of them can move or leave. */
#pragma once

#include "common/vec.h"

struct heap_link {
	size_t place; /* counted from 1; 0 while unlinked */
};

/* The caller sets goes_first, and zeroes the rest. */
struct heap {
	bool (*goes_first)(const struct heap_link *a, const struct heap_link *b);
	struct vec links;
};

/* Adds the link, or moves it to where it now belongs. */
void heap_place(struct heap *heap, struct heap_link *link);
/* Does nothing to an unlinked link. */
void heap_remove(struct heap *heap, struct heap_link *link);
/* NULL if it is empty. */
struct heap_link *heap_first(const struct heap *heap);
