/*
 * Blocks: the members of an alias at some time. A block never changes, and exists once for each
 * content. The alias has one, and so has each active zone that was activated with it.
 */
#pragma once

#include "common/buf.h"
#include "common/index.h"

#define BLOCK_ID_SIZE 32

struct block {
	unsigned refs;
	uint8_t id[BLOCK_ID_SIZE]; /* SHA-256 of the members */
	struct buf members;	   /* packed as member fields */
	size_t count;
	struct index *all;
	struct index_link by_id;

	/* For whoever goes through many zones, and wants to look at each block once. */
	uint64_t mark;
	int64_t note;

	/* Each of these belongs to the module that it names. */
	uint64_t zonedb_uses;
	struct active_part *active_part;
};

/* A new reference. */
struct block *block_obtain(struct index *all, struct reader members);
/* NULL unless somebody holds it. */
struct block *block_find(const struct index *all, const uint8_t id[BLOCK_ID_SIZE]);
struct block *block_ref(struct block *block);
/* block may be NULL. */
void block_unref(struct block *block);

/* Never 0, and never the same again. */
uint64_t block_new_mark(void);
/* Returns whether it lacked the mark. Its note is then 0. */
bool block_mark(struct block *block, uint64_t mark);
