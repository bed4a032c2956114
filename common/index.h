/*
 * A hash index from byte strings to any number of items. Items carry their own link, so
 * removal takes constant time. The index copies keys and borrows items. Items with one key stay in
 * the order in which they were added. A zeroed index is empty, and an empty one holds no memory.
 *
 * uthash would take a third more memory for each key, and stop for tens of ms whenever it doubles.
 */
#pragma once

#include "common/mem.h"

struct index_bucket;
struct index_table;

struct index {
	struct index_table *table;
	size_t len;
};

struct index_link {
	struct index_link *prev, *next;
	struct index_bucket *bucket; /* NULL while unlinked */
	void *item;
};

struct key {
	const void *bytes;
	size_t len;
};

#define KEY_OF(value) ((struct key){&(value), sizeof(value)})

static inline struct key key_str(const char *text)
{
	return (struct key){text, strlen(text)};
}

void index_add(struct index *index, struct index_link *link, void *item, struct key key);
/* Does nothing to an unlinked link. */
void index_remove(struct index *index, struct index_link *link);
struct index_link *index_first(const struct index *index, struct key key);
/* The first item with that key, or NULL. */
void *index_find(const struct index *index, struct key key);
size_t index_count(const struct index *index, struct key key);
/* The index's NUL-terminated copy of a link's key, or "" while it is unlinked. */
const char *index_key(const struct index_link *link);
/* The first link with the same key as this one. */
struct index_link *index_siblings(const struct index_link *link);

/* A hint that up to INDEX_PREFETCH_MAX keys are about to be looked up. Changes nothing. */
#define INDEX_PREFETCH_MAX 32
void index_prefetch(const struct index *index, const struct key *keys, size_t count);

struct index_link *index_begin(const struct index *index);
struct index_link *index_advance(const struct index_link *link);

/* In both loops the body may remove the current link, and no other. */
#define INDEX_EACH_KEY(link, index, key)                                                           \
	for (struct index_link * (link) = index_first(index, key), *link##_next;                   \
	     (link) && (link##_next = (link)->next, true); (link) = link##_next)
#define INDEX_EACH(link, index)                                                                    \
	for (struct index_link * (link) = index_begin(index), *link##_next;                        \
	     (link) && (link##_next = index_advance(link), true); (link) = link##_next)
