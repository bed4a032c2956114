#include "common/heap.h"

static struct heap_link *at(const struct heap *heap, size_t place)
{
	return heap->links.items[place - 1];
}

static void put(struct heap *heap, struct heap_link *link, size_t place)
{
	heap->links.items[place - 1] = link;
	link->place = place;
}

static size_t first_child(const struct heap *heap, size_t place)
{
	size_t left = 2 * place;

	return left +
	       (left < heap->links.len && heap->goes_first(at(heap, left + 1), at(heap, left)));
}

void heap_place(struct heap *heap, struct heap_link *link)
{
	if (!link->place) {
		vec_push(&heap->links, link);
		link->place = heap->links.len;
	}

	size_t place = link->place;
	for (; place > 1 && heap->goes_first(link, at(heap, place / 2)); place /= 2)
		put(heap, at(heap, place / 2), place);
	for (size_t child; (child = first_child(heap, place)) <= heap->links.len &&
			   heap->goes_first(at(heap, child), link);
	     place = child)
		put(heap, at(heap, child), place);
	put(heap, link, place);
}

void heap_remove(struct heap *heap, struct heap_link *link)
{
	if (!link->place)
		return;

	struct heap_link *last = at(heap, heap->links.len--);
	if (last != link) {
		put(heap, last, link->place);
		heap_place(heap, last);
	}
	link->place = 0;
	if (!heap->links.len)
		vec_free(&heap->links);
}

struct heap_link *heap_first(const struct heap *heap)
{
	return heap->links.len ? at(heap, 1) : NULL;
}
