#include "store/zoneset/blocks.h"

#include <nettle/sha2.h>
#include <stdatomic.h>

#include "store/zoneset/packed.h"

struct block *block_find(const struct index *all, const uint8_t id[BLOCK_ID_SIZE])
{
	return index_find(all, (struct key){id, BLOCK_ID_SIZE});
}

struct block *block_obtain(struct index *all, struct reader members)
{
	struct sha256_ctx hash;
	uint8_t id[BLOCK_ID_SIZE];

	sha256_init(&hash);
	if (members.left)
		sha256_update(&hash, members.left, members.at);
	sha256_digest(&hash, sizeof(id), id);

	struct block *block = block_find(all, id);
	if (block)
		return block_ref(block);
	block = mem_alloc(sizeof(*block));
	*block = (struct block){.refs = 1, .count = packed_count_members(members), .all = all};
	memcpy(block->id, id, sizeof(id));
	buf_append(&block->members, members.at, members.left);
	index_add(all, &block->by_id, block, KEY_OF(id));
	return block;
}

struct block *block_ref(struct block *block)
{
	block->refs++;
	return block;
}

void block_unref(struct block *block)
{
	if (!block || --block->refs)
		return;
	index_remove(block->all, &block->by_id);
	buf_free(&block->members);
	free(block);
}

uint64_t block_new_mark(void)
{
	static _Atomic uint64_t last;

	return ++last;
}

bool block_mark(struct block *block, uint64_t mark)
{
	if (block->mark == mark)
		return false;
	block->mark = mark;
	block->note = 0;
	return true;
}
