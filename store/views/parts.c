#include "store/views/parts.h"

/* In a zone with more, a member is found through its index. */
#define PARTS_SEARCHED_MAX 8

bool member_walk_next_part(struct member_walk *walk)
{
	const struct active_zone *zone = walk->zone;

	while (walk->next == walk->end && walk->next_part < zone->part_count) {
		struct active_part *part = zone->parts[walk->next_part++].part;
		size_t side = walk->role == ROLE_HOST ? 0 : 1;

		if (walk->mark && part->block) {
			if (part->walked[side].mark == walk->mark &&
			    part->walked[side].origin == zone->origin)
				continue;
			part->walked[side].mark = walk->mark;
			part->walked[side].origin = zone->origin;
		}
		walk->next = part->members + (side ? part->host_count : 0);
		walk->end = part->members + (side ? part->member_count : part->host_count);
	}
	return walk->next != walk->end;
}

static int order_members(const void *a, const void *b)
{
	return member_order(a, b);
}

struct member *parts_sort_members(struct reader members, struct vec *sorted)
{
	struct member *decoded = mem_alloc((packed_count_members(members) + 1) * sizeof(*decoded));

	for (struct member *it = decoded; packed_next_member(&members, it, NULL); it++)
		if (it->role)
			vec_push(sorted, it);
	vec_sort_unique(sorted, order_members);
	return decoded;
}

bool part_is_in_force(const struct active_part *part, uint64_t revision)
{
	LIST_EACH (node, &part->uses)
		if (lifetime_covers(&CONTAINER_OF(node, struct part_use, entry)->zone->lifetime,
				    revision))
			return true;
	return false;
}

const struct active_member *part_seek(const struct active_part *part, const struct member *member)
{
	size_t low = 0, high = part->member_count;

	while (low < high) {
		size_t middle = (low + high) / 2;

		if (member_order(&part->members[middle].is, member) < 0)
			low = middle + 1;
		else
			high = middle;
	}
	return part->members + low;
}

static bool part_has(const struct active_part *part, const struct member *member)
{
	const struct active_member *found = part_seek(part, member);

	return found < part->members + part->member_count && member_order(&found->is, member) == 0;
}

/* The zone's parts have that mark. */
static bool zone_has(const struct active_zone *zone, uint64_t mark,
		     const struct active_member *member)
{
	if (zone->part_count > PARTS_SEARCHED_MAX) {
		for (const struct index_link *link = index_siblings(&member->link); link;
		     link = link->next) {
			const struct active_member *other = link->item;

			if (other->part->compared == mark &&
			    member_order(&other->is, &member->is) == 0)
				return true;
		}
		return false;
	}
	for (size_t i = 0; i < zone->part_count; i++)
		if (part_has(zone->parts[i].part, &member->is))
			return true;
	return false;
}

/* After an edit of an alias, all of its zones ask this of the same two parts. */
static const struct vec *lacked_by(struct active_part *part, const struct active_part *other)
{
	if (part->lacker == other->serial)
		return &part->lacked;
	part->lacker = other->serial;
	part->lacked.len = 0;
	for (size_t i = 0, k = 0; i < part->member_count;) {
		int order = k == other->member_count
				    ? -1
				    : member_order(&part->members[i].is, &other->members[k].is);

		if (order < 0)
			vec_push(&part->lacked, &part->members[i]);
		i += order <= 0;
		k += order >= 0;
	}
	return &part->lacked;
}

void parts_subtract(const struct active_zone *a, const struct active_zone *b, struct vec *members)
{
	uint64_t mark = block_new_mark();

	for (size_t i = 0; i < b->part_count; i++)
		b->parts[i].part->compared = mark;
	for (size_t i = 0; i < a->part_count; i++) {
		struct active_part *part = a->parts[i].part;

		if (part->compared == mark)
			continue;
		VEC_EACH (const struct active_member *, member,
			  lacked_by(part, b->parts[i < b->part_count ? i : 0].part))
			if ((b->part_count == 1) || !zone_has(b, mark, member))
				vec_push(members, &member->is);
		if (!part->block) {
			vec_free(&part->lacked);
			part->lacker = 0;
		}
	}
}
