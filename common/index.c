#include "common/index.h"

#include <utlist.h>
#include <xxhash.h>

#include "common/secret.h"

#define FIRST_SLOTS 8
#define PREFETCH_STEPS 3
/* A smaller index is in the cache. */
#define PREFETCH_FROM 1024

/* A key and its items. A large fabric has millions, so its size counts. */
struct index_bucket {
	struct index_bucket *chain;	  /* the next in its slot */
	struct index_bucket *prev, *next; /* in the order of adding */
	struct index_link *links;
	uint32_t len, hash, key_len;
	char key[];
};

struct slot {
	struct index_bucket *first;
	/* A bit for the hash of each that is or was here. A new key mostly need not meet them. */
	uint32_t filter;
} __attribute__((packed, aligned(4)));

/*
 * Linear hashing: the table grows by splitting one slot at a time, so no call stops to move a whole
 * index. Those below used - half have been split, and take one more bit of the hash.
 */
struct index_table {
	struct index_bucket *buckets;
	size_t count;	   /* of buckets */
	size_t used, half; /* of 2 * half slots */
	struct slot slots[];
};

/* Keys come from the network. A secret seed keeps a sender from choosing names that collide. */
static uint64_t seed;

__attribute__((constructor)) static void choose_seed(void)
{
	secret_random(&seed, sizeof(seed));
}

static uint32_t hash_of(struct key key)
{
	return (uint32_t)XXH3_64bits_withSeed(key.bytes, key.len, seed);
}

static uint32_t filter_bit(uint32_t hash)
{
	return 1U << (hash >> 27);
}

static struct slot *slot_of(struct index_table *table, uint32_t hash)
{
	size_t place = hash & (2 * table->half - 1);

	return &table->slots[place < table->used ? place : place - table->half];
}

static struct index_bucket *find_hashed(const struct index *index, struct key key, uint32_t hash)
{
	const struct slot *slot = index->table ? slot_of(index->table, hash) : NULL;
	struct index_bucket *it = slot && (slot->filter & filter_bit(hash)) ? slot->first : NULL;

	while (it && (it->hash != hash || it->key_len != key.len ||
		      (key.len && memcmp(it->key, key.bytes, key.len) != 0)))
		it = it->chain;
	return it;
}

static struct index_bucket *find_bucket(const struct index *index, struct key key)
{
	return index->table ? find_hashed(index, key, hash_of(key)) : NULL;
}

static size_t table_size(size_t slots)
{
	return sizeof(struct index_table) + slots * sizeof(struct slot);
}

static void chain(struct index_table *table, struct index_bucket *bucket)
{
	struct slot *slot = slot_of(table, bucket->hash);

	bucket->chain = slot->first;
	*slot = (struct slot){bucket, slot->filter | filter_bit(bucket->hash)};
}

static void split_slot(struct index *index)
{
	struct index_table *table = index->table;

	if (table->used == 2 * table->half) {
		index->table = table = mem_resize(table, table_size(2 * table->used));
		table->half = table->used;
	}
	struct slot *old = &table->slots[table->used - table->half];
	struct index_bucket *it = old->first;

	*old = table->slots[table->used++] = (struct slot){0};
	/* The next split will be at the next new key. */
	__builtin_prefetch(old[1].first);
	for (struct index_bucket *rest; it; it = rest) {
		rest = it->chain;
		chain(table, it);
	}
}

static struct index_bucket *add_bucket(struct index *index, struct key key, uint32_t hash)
{
	struct index_bucket *bucket = mem_alloc(
		MAX_OF(offsetof(struct index_bucket, key) + key.len + 1, sizeof(*bucket)));

	if (!index->table) {
		index->table = mem_alloc(table_size(FIRST_SLOTS));
		index->table->used = FIRST_SLOTS;
		index->table->half = FIRST_SLOTS / 2;
	}
	if (++index->table->count > index->table->used)
		split_slot(index);
	bucket->hash = hash;
	bucket->key_len = (uint32_t)key.len;
	if (key.len)
		memcpy(bucket->key, key.bytes, key.len);
	chain(index->table, bucket);
	DL_APPEND(index->table->buckets, bucket);
	return bucket;
}

static void remove_bucket(struct index *index, struct index_bucket *bucket)
{
	struct slot *slot = slot_of(index->table, bucket->hash);
	struct index_bucket *before = slot->first;

	if (before == bucket) {
		*slot = (struct slot){bucket->chain, bucket->chain ? slot->filter : 0};
	} else {
		while (before->chain != bucket)
			before = before->chain;
		before->chain = bucket->chain;
	}
	DL_DELETE(index->table->buckets, bucket);
	free(bucket);
	if (--index->table->count == 0) {
		free(index->table);
		index->table = NULL;
	}
}

void index_add(struct index *index, struct index_link *link, void *item, struct key key)
{
	uint32_t hash = hash_of(key);
	struct index_bucket *bucket = find_hashed(index, key, hash);

	if (!bucket)
		bucket = add_bucket(index, key, hash);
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
	if (--bucket->len == 0)
		remove_bucket(index, bucket);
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

/* Takes the first steps along all of the chains side by side, and then to their items. */
void index_prefetch(const struct index *index, const struct key *keys, size_t count)
{
	const struct index_bucket *at[INDEX_PREFETCH_MAX];
	uint32_t hashes[INDEX_PREFETCH_MAX];

	if (!index->table || index->table->count < PREFETCH_FROM)
		return;
	for (size_t i = 0; i < count; i++)
		__builtin_prefetch(slot_of(index->table, hashes[i] = hash_of(keys[i])));
	for (size_t i = 0; i < count; i++)
		__builtin_prefetch(at[i] = slot_of(index->table, hashes[i])->first);
	for (size_t step = 0; step < PREFETCH_STEPS; step++) {
		for (size_t i = 0; i < count; i++) {
			if (at[i] && at[i]->hash != hashes[i]) {
				__builtin_prefetch(at[i] = at[i]->chain);
			} else if (at[i]) {
				__builtin_prefetch(at[i]->key + keys[i].len);
				__builtin_prefetch(at[i]->links);
				at[i] = NULL;
			}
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
	return index->table ? index->table->buckets->links : NULL;
}

struct index_link *index_advance(const struct index_link *link)
{
	const struct index_bucket *next = link->bucket->next;

	if (link->next)
		return link->next;
	return next ? next->links : NULL;
}
