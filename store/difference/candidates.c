#include "store/difference/candidates.h"

/* Looking for an entry in a zone takes as long as following so many members. */
#define LOOKUP_COST 2
/* So few lookups are cheap beside any page, whose members may each match many ports. */
#define FEW_LOOKUPS 64

/* The subsystem members in which two versions of a zone differ. */
struct zone_edit {
	struct vec members;
	struct index_link link;
};

void candidates_init(struct candidates *all, const struct comparison *of)
{
	struct vec changed = {0};

	*all = (struct candidates){of};
	admitted_changed(of->views->state, of->position, &changed);
	all->any_entry = changed.len || !json_equal(of->moments[BEFORE].settings->document,
						    of->moments[AFTER].settings->document);
	changed.len = 0;
	registry_changed(of->views->registry, of->position, &changed);
	VEC_EACH (const struct entry *, entry, &changed)
		if (record_kind(entry->record) == ENTRY_SUBSYSTEM)
			vec_push(&all->entries, entry);
	vec_free(&changed);
}

void candidates_free(struct candidates *all)
{
	INDEX_EACH (link, &all->edits) {
		struct zone_edit *edit = link->item;

		index_remove(&all->edits, link);
		vec_free(&edit->members);
		free(edit);
	}
	vec_free(&all->entries);
}

size_t candidates_page_cost(const struct comparison *of, enum side side, const struct vec *zones)
{
	size_t cost = 0;

	if (!of->moments[side].settings->zoning_enabled)
		return registry_count(of->views->registry, ENTRY_SUBSYSTEM);
	VEC_EACH (const struct active_zone *, zone, zones)
		cost += zone->subsystem_count;
	return cost;
}

static const struct vec *edit_of(struct candidates *all, const struct active_zone *before,
				 const struct active_zone *after)
{
	struct zone_edit *edit = index_find(&all->edits, KEY_OF(before->serial));
	struct vec differing = {0};

	if (edit)
		return &edit->members;
	edit = mem_alloc(sizeof(*edit));
	index_add(&all->edits, &edit->link, edit, KEY_OF(before->serial));
	parts_subtract(before, after, &differing);
	parts_subtract(after, before, &differing);
	VEC_EACH (const struct member *, member, &differing)
		if (member->role == ROLE_SUBSYSTEM)
			vec_push(&edit->members, member);
	vec_free(&differing);
	return &edit->members;
}

/* Appends the subsystem members that only one side has, and perhaps more. Stops once they are more
 * than most. */
static void find_members(struct candidates *all, const struct vec *zones, size_t most,
			 struct vec *members)
{
	uint64_t mark = block_new_mark();

	for (size_t i = 0; i < zones->len && members->len <= most; i++) {
		const struct active_zone *zone = zones->items[i];

		if (i + 1 < zones->len &&
		    ((const struct active_zone *)zones->items[i + 1])->id == zone->id) {
			const struct vec *edit = edit_of(all, zone, zones->items[++i]);

			for (size_t k = 0; k < edit->len && members->len <= most; k++)
				vec_push(members, edit->items[k]);
			continue;
		}
		for (struct member_walk it = walk_members(zone, ROLE_SUBSYSTEM, mark);
		     members->len <= most && member_walk_next(&it);)
			vec_push(members, it.member);
	}
}

/* Both lists are by serial. Appends the zones that only one has, with a zone's two versions
 * together. */
static void find_zones(const struct vec *before, const struct vec *after, struct vec *zones)
{
	for (size_t i = 0, k = 0; i < before->len || k < after->len;) {
		const struct active_zone *left = i < before->len ? before->items[i] : NULL,
					 *right = k < after->len ? after->items[k] : NULL;
		int order = !left ? 1 : !right ? -1 : ORDER_OF(left->serial, right->serial);

		if (order)
			vec_push(zones, order < 0 ? left : right);
		i += order <= 0;
		k += order >= 0;
	}
	vec_sort_unique(zones, affected_order_versions);
}

static void add_with_twins(const struct entry *entry, struct vec *entries)
{
	for (const struct index_link *link = index_siblings(&entry->by_path); link;
	     link = link->next)
		vec_push(entries, link->item);
}

static void add_matching(const struct comparison *of, const struct member *member,
			 struct vec *entries)
{
	for (const struct index_link *link = active_zones_candidates(&of->views->zones, member);
	     link; link = link->next)
		if (member_matches_subsystem(member, ((const struct entry *)link->item)->record))
			add_with_twins(link->item, entries);
}

static int order_entries(const void *a, const void *b)
{
	uint64_t left = ((const struct entry *)a)->id, right = ((const struct entry *)b)->id;

	/* The versions of an entry share its id. */
	return left != right ? ORDER_OF(left, right) : ORDER_OF((uintptr_t)a, (uintptr_t)b);
}

bool candidates_find(struct candidates *all, const struct vec *before, const struct vec *after,
		     struct vec *entries)
{
	size_t lookups = before->len + after->len;

	if (!lookups)
		lookups = 1;

	size_t most = (candidates_page_cost(all->of, BEFORE, before) +
		       candidates_page_cost(all->of, AFTER, after)) /
		      LOOKUP_COST / lookups;
	struct vec zones = {0}, members = {0};

	if (all->any_entry || all->entries.len > MAX_OF(most, FEW_LOOKUPS / lookups))
		return false;
	find_zones(before, after, &zones);
	find_members(all, &zones, most / 2, &members);

	bool is_cheaper = members.len <= most / 2;
	if (is_cheaper) {
		VEC_EACH (const struct entry *, entry, &all->entries)
			add_with_twins(entry, entries);
		VEC_EACH (const struct member *, member, &members)
			add_matching(all->of, member, entries);
		vec_sort_unique(entries, order_entries);
	}
	vec_free(&zones);
	vec_free(&members);
	return is_cheaper;
}

void candidates_of_zones(const struct comparison *of, const struct vec *zones, struct vec *entries)
{
	VEC_EACH (const struct active_zone *, zone, zones)
		EACH_SUBSYSTEM (it, zone, 0)
			add_matching(of, it.member, entries);
	vec_sort_unique(entries, order_entries);
}
