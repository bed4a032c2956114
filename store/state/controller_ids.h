/*
 * Controller ids must be unique in the cluster. They are leased to nodes ahead of need, so that a
 * Connect takes no agreement, and works without a quorum. A lease is any set of ids, so that the
 * last one can be used on any node.
 */
#pragma once

#include "store/state/nodes.h"

#define ID_SET_WORDS ((UINT16_MAX + 1) / 64)

struct id_set {
	uint64_t words[ID_SET_WORDS];
};

struct controller_ids {
	struct nodes *nodes;
	struct lease {
		uint64_t node;
		size_t count;
		struct id_set ids;
	} leases[NODE_SLOTS];
	struct id_set unleased;
	size_t unleased_count;
};

static inline bool id_set_has(const struct id_set *set, uint16_t id)
{
	return set->words[id / 64] >> id % 64 & 1;
}

static inline void id_set_put(struct id_set *set, uint16_t id, bool member)
{
	set->words[id / 64] &= ~(1ULL << id % 64);
	set->words[id / 64] |= (uint64_t)member << id % 64;
}

size_t id_set_count(const struct id_set *set);
/* The first member after id, going round; 0 if there is none. */
uint16_t id_set_next(const struct id_set *set, uint16_t id);
/* Moves up to count members, from the one after id on. */
void id_set_move(struct id_set *to, struct id_set *from, uint16_t id, size_t count);

/* NULL for a node that is not known. */
const struct lease *controller_ids_of(const struct controller_ids *ids, uint64_t node);
/* How many unused ids a node should hold, if it has that many now. Less as they run out. */
size_t controller_ids_share(const struct controller_ids *ids, size_t spare);

/*
 * Makes the node's lease those of keep that no other node holds, and up to that many more. So it
 * serves to take ids, to give them back, and to regain those that were taken from a silent node.
 */
struct buf controller_ids_command(uint64_t node, const struct id_set *keep, size_t more);
bool controller_ids_apply(struct controller_ids *ids, struct command *command,
			  struct outcome *outcome);
/* After a command that has changed the nodes. A new node gets its share. */
void controller_ids_follow(struct controller_ids *ids);
/* When ids_in_blocks ends: stores the blocks as sets. */
void controller_ids_adopt_blocks(struct controller_ids *ids);
void controller_ids_load(struct controller_ids *ids);
