#include "common/vec.h"

void vec_push(struct vec *vec, const void *item)
{
	if (vec->len == vec->capacity) {
		vec->capacity = vec->capacity ? vec->capacity * 2 : 16;
		vec->items = mem_resize(vec->items, vec->capacity * sizeof(void *));
	}
	vec->items[vec->len++] = (void *)item;
}

void vec_free(struct vec *vec)
{
	free(vec->items);
	*vec = (struct vec){0};
}

static int order_slots(const void *a, const void *b, void *order)
{
	return (*(vec_order *)order)(*(void *const *)a, *(void *const *)b);
}

void vec_sort_unique(struct vec *vec, vec_order order)
{
	size_t kept = 1, in_order = 1;

	while (in_order < vec->len && order(vec->items[in_order - 1], vec->items[in_order]) < 0)
		in_order++;
	if (in_order >= vec->len)
		return;
	qsort_r(vec->items, vec->len, sizeof(void *), order_slots, &order);
	for (size_t i = 1; i < vec->len; i++)
		if (order(vec->items[kept - 1], vec->items[i]) != 0)
			vec->items[kept++] = vec->items[i];
	vec->len = kept;
}

int vec_order_texts(const void *a, const void *b)
{
	return strcmp(a, b);
}
