#include "common/index.h"

#include <xxhash.h>

#include "common/secret.h"

/* Keys come from the network. A secret seed keeps a peer from choosing names that collide. */
static uint64_t seed;

__attribute__((constructor)) static void choose_seed(void)
{
	secret_random(&seed, sizeof(seed));
}

#define HASH_FUNCTION(key, len, hash) ((hash) = (unsigned)XXH3_64bits_withSeed(key, len, seed))
#define uthash_malloc(size) mem_alloc(size)
#include <uthash.h>
#include <utlist.h>

#define PREFETCH_STEPS 2

struct index_bucket {
	UT_hash_handle hh;
	struct index_link *links;
	size_t len;
	char key[];
};

static struct index_bucket *find_bucket(const struct index *index, struct key key)
{
	struct index_bucket *bucket;

	HASH_FIND(hh, index->buckets, key.bytes, key.len, bucket);
	return bucket;
}

/* uthash waits for a chain of ten. In a large index each step along a chain is a cache miss. */
static void spread(UT_hash_table *table)
{
	if (table->num_items > table->num_buckets)
		HASH_EXPAND_BUCKETS(hh, table, unused);
}

void index_add(struct index *index, struct index_link *link, void *item, struct key key)
{
	struct index_bucket *bucket = find_bucket(index, key);

	if (!bucket) {
		bucket = mem_alloc(sizeof(*bucket) + key.len + 1);
		memcpy(bucket->key, key.bytes, key.len);
		HASH_ADD_KEYPTR(hh, index->buckets, bucket->key, key.len, bucket);
		spread(index->buckets->hh.tbl);
	}
	link->item = item;
	link->bucket = bucket;
	DL_APPEND(bucket->links, link);
	bucket->len++;
	index->len++;
}

void index_remove(struct index *index, struct index_link *link)
{
	struct index_bucket *bucket = link->bucket;

	if (!bucket)
		return;
	DL_DELETE(bucket->links, link);
	link->bucket = NULL;
	index->len--;
	if (--bucket->len == 0) {
		HASH_DEL(index->buckets, bucket);
		free(bucket);
	}
}

struct index_link *index_first(const struct index *index, struct key key)
{
	struct index_bucket *bucket = find_bucket(index, key);

	return bucket ? bucket->links : NULL;
}

void *index_find(const struct index *index, struct key key)
{
	struct index_link *link = index_first(index, key);

	return link ? link->item : NULL;
}

size_t index_count(const struct index *index, struct key key)
{
	struct index_bucket *bucket = find_bucket(index, key);

	return bucket ? bucket->len : 0;
}

/* Takes the first steps along all of the chains side by side. */
void index_prefetch(const struct index *index, const struct key *keys, size_t count)
{
	UT_hash_handle *const *next[INDEX_PREFETCH_MAX];
	unsigned hash;

	if (!index->buckets)
		return;
	const UT_hash_table *table = index->buckets->hh.tbl;
	for (size_t i = 0; i < count; i++) {
		HASH_FUNCTION(keys[i].bytes, keys[i].len, hash);
		next[i] = &table->buckets[hash & (table->num_buckets - 1)].hh_head;
		__builtin_prefetch(next[i]);
	}
	for (size_t step = 0; step < PREFETCH_STEPS; step++) {
		for (size_t i = 0; i < count; i++) {
			if (!*next[i])
				continue;
			__builtin_prefetch(CONTAINER_OF(*next[i], struct index_bucket, hh)->key);
			next[i] = &(*next[i])->hh_next;
			__builtin_prefetch(next[i]);
		}
	}
}

const char *index_key(const struct index_link *link)
{
	return link->bucket ? link->bucket->key : "";
}

struct index_link *index_siblings(const struct index_link *link)
{
	return link->bucket->links;
}

struct index_link *index_begin(const struct index *index)
{
	return index->buckets ? index->buckets->links : NULL;
}

struct index_link *index_advance(const struct index_link *link)
{
	const struct index_bucket *next = link->bucket->hh.next;

	if (link->next)
		return link->next;
	return next ? next->links : NULL;
}
