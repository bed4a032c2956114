/* A growing array of borrowed pointers. A zeroed vec is empty and ready. */
#pragma once

#include "common/mem.h"

struct vec {
	void **items;
	size_t len, capacity;
};

typedef int (*vec_order)(const void *a, const void *b);

void vec_push(struct vec *vec, const void *item);
void vec_free(struct vec *vec);
/* Sorts, and keeps one of each run of equal items. order is given the items themselves. */
void vec_sort_unique(struct vec *vec, vec_order order);

/* type is a pointer type. */
#define VEC_EACH(type, item, vec)                                                                  \
	for (size_t item##_i = 0, item##_go = 1; item##_go && item##_i < (vec)->len; item##_i++)   \
		for (type item = (item##_go = 0, (vec)->items[item##_i]); !item##_go; item##_go = 1)
/* The order for a vector of strings. */
int vec_order_texts(const void *a, const void *b);
