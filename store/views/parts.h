/*
 * The members of an active zone are in parts: one of its own, and one for each block of an alias,
 * which it shares with every other zone that has that block. A member may be in several of them.
 */
#pragma once

#include "store/views/stamps.h"
#include "store/zoning/zonedb.h"

struct active_member {
	struct member is;
	struct active_part *part;
	struct index_link link;
};

struct active_part {
	struct list uses;    /* of struct part_use */
	struct block *block; /* NULL for a zone's own */
	uint64_t serial;
	struct {
		uint64_t mark;
		uint32_t origin;
	} walked[2];	   /* by role */
	uint64_t compared; /* a mark */
	/* Its members that the part with that serial lacks. */
	uint64_t lacker;
	struct vec lacked;

	size_t host_count, member_count;
	struct active_member members[]; /* sorted and unique; those that grant nothing left out */
};

struct part_use {
	struct active_zone *zone;
	struct active_part *part;
	struct list entry;
};

struct active_zone {
	uint64_t serial; /* unique in this process, for sorting and cache keys */
	uint64_t id;	 /* replicated; passed on to the zone's next version */
	struct stamp stamp;
	struct stamp ncc_stamp; /* for changes of NCC, while not every host is shown it */
	struct lifetime lifetime;
	const struct group *group;
	uint32_t origin; /* 0 in a group of the administrators, and else that group's key */
	const char *name;
	struct list unannounced;
	/* Summed over its parts. While aliases are copied, member_count has each member once. */
	size_t host_count, subsystem_count, member_count;
	size_t part_count;
	struct part_use parts[]; /* its own comes first */
};

/* Goes through a zone's members of one role. */
struct member_walk {
	const struct member *member;
	const struct active_zone *zone;
	unsigned role;
	uint64_t mark;
	size_t next_part;
	const struct active_member *next, *end;
};

/*
 * With a mark from block_new_mark, walks skip a shared part that one of them has been through for
 * the same origin. That only saves time: a pause can make them go through it again.
 */
static inline struct member_walk walk_members(const struct active_zone *zone, unsigned role,
					      uint64_t mark)
{
	return (struct member_walk){NULL, zone, role, mark};
}

bool member_walk_next_part(struct member_walk *walk);

static inline bool member_walk_next(struct member_walk *walk)
{
	if (walk->next == walk->end && !member_walk_next_part(walk))
		return false;
	walk->member = &walk->next++->is;
	return true;
}

#define EACH_HOST(it, zone, mark)                                                                  \
	for (struct member_walk(it) = walk_members(zone, ROLE_HOST, mark); member_walk_next(&(it));)
#define EACH_SUBSYSTEM(it, zone, mark)                                                             \
	for (struct member_walk(it) = walk_members(zone, ROLE_SUBSYSTEM, mark);                    \
	     member_walk_next(&(it));)

/* Goes through a list of an index of members: each of them, with each zone of any moment that has
 * it. */
struct naming {
	const struct member *member;
	struct active_zone *zone;
	const struct index_link *next;
	const struct list *use, *uses;
};

static inline bool naming_next(struct naming *it)
{
	if (it->use)
		it->use = it->use->next;
	while (it->use == it->uses) {
		if (!it->next)
			return false;

		const struct active_member *member = it->next->item;
		it->member = &member->is;
		it->uses = &member->part->uses;
		it->use = it->uses->next;
		it->next = it->next->next;
	}
	it->zone = CONTAINER_OF(it->use, struct part_use, entry)->zone;
	return true;
}

#define EACH_NAMING(it, first) for (struct naming(it) = {.next = (first)}; naming_next(&(it));)

/* Sorts the packed members that grant anything. The caller frees what it returns, which borrows
 * from them. */
struct member *parts_sort_members(struct reader members, struct vec *sorted);
/* Whether any zone of that moment has the part. */
bool part_is_in_force(const struct active_part *part, uint64_t revision);
/* The first of its members that is not before that one, or the end of them. */
const struct active_member *part_seek(const struct active_part *part, const struct member *member);
/* Appends the members of a that b lacks, some perhaps twice. Both are linked. */
void parts_subtract(const struct active_zone *a, const struct active_zone *b, struct vec *members);
