/* The half of active_zones.h that builds. matching.c has the other. */
#include "store/views/active_zones.h"

static struct index *index_of(struct active_zones *zones, const struct member *member)
{
	return &(member->nqn[0] ? zones->by_nqn : zones->by_ip)[member_kind(member)];
}

/* In a large fabric, waiting for one lookup after the other is a quarter of an activation. */
static void prefetch_subsystems(const struct index *by_nqn, const struct active_part *part)
{
	const struct active_member *first = part->members + part->host_count;
	struct key keys[INDEX_PREFETCH_MAX];
	size_t count = MIN_OF(part->member_count - part->host_count, ARRAY_LEN(keys));

	for (size_t i = 0; i < count; i++)
		__builtin_prefetch(first[i].is.nqn);
	for (size_t i = 0; i < count; i++)
		keys[i] = key_str(first[i].is.nqn);
	index_prefetch(by_nqn, keys, count);
}

void active_zones_prefetch(const struct active_zones *zones, const struct active_zone *zone)
{
	prefetch_subsystems(&zones->registry->by_nqn[ENTRY_SUBSYSTEM], zone->parts[0].part);
}

static size_t part_size(const struct vec *members)
{
	return sizeof(struct active_part) + members->len * sizeof(struct active_member);
}

/* The members' NQNs are borrowed from the index. */
static void fill_part(struct active_zones *zones, struct active_part *part,
		      const struct vec *sorted)
{
	list_init(&part->uses);
	part->serial = ++zones->last_serial;
	VEC_EACH (const struct member *, member, sorted) {
		part->members[part->member_count++] = (struct active_member){*member, part};
		part->host_count += member->role == ROLE_HOST;
	}
	prefetch_subsystems(&zones->by_nqn[ENTRY_SUBSYSTEM], part);
	for (struct active_member *it = part->members; it < part->members + part->member_count;
	     it++) {
		index_add(index_of(zones, &it->is), &it->link, it, member_key(&it->is));
		it->is.nqn = it->is.nqn[0] ? index_key(&it->link) : "";
	}
}

static struct active_part *obtain_part(struct active_zones *zones, struct block *block)
{
	struct vec sorted = {0};

	if (block->active_part)
		return block->active_part;

	struct member *decoded = parts_sort_members(reader_of_buf(&block->members), &sorted);
	block->active_part = mem_alloc(part_size(&sorted));
	block->active_part->block = block_ref(block);
	fill_part(zones, block->active_part, &sorted);
	vec_free(&sorted);
	free(decoded);
	return block->active_part;
}

static void use_part(struct active_zone *zone, struct active_part *part)
{
	struct part_use *use = &zone->parts[zone->part_count];

	/* A zone may name an alias twice, or two that are equal. */
	if (!list_empty(&part->uses) &&
	    CONTAINER_OF(part->uses.prev, struct part_use, entry)->zone == zone)
		return;
	*use = (struct part_use){zone, part};
	list_append(&part->uses, &use->entry);
	zone->part_count++;
	zone->host_count += part->host_count;
	zone->subsystem_count += part->member_count - part->host_count;
}

/* As the table has them, a line for each. Returns how many they are. */
static size_t describe_members(const struct state *state, const struct stored_zone *stored,
			       struct buf *text)
{
	struct buf room = {0};
	struct vec sorted = {0};
	bool whole = state->old.aliases_copied;
	struct member *decoded = parts_sort_members(
		(whole ? stored_zone_unfold(stored, &room) : stored_zone_open(stored)).members,
		&sorted);
	size_t count = sorted.len;

	for (size_t i = 0; text && i < count; i++) {
		member_describe(text, sorted.items[i]);
		buf_u8(text, '\n');
	}
	for (struct span span = spans_of(stored); text && !whole && span_next(&span);) {
		if (!span.block)
			continue;
		member_describe(text, &(struct member){span.alias, .type = MEMBER_ALIAS});
		buf_u8(text, '\n');
	}
	vec_free(&sorted);
	free(decoded);
	buf_free(&room);
	return count;
}

/* One allocation holds it, its own part and its name. */
static struct active_zone *build_zone(struct active_zones *zones, const struct group *group,
				      const struct stored_zone *stored)
{
	const char *name = stored_zone_name(stored);
	size_t head_size =
		sizeof(struct active_zone) + (1 + stored->blocks.len) * sizeof(struct part_use);
	struct vec sorted = {0};
	struct member *decoded = parts_sort_members(stored_zone_open(stored).members, &sorted);
	struct active_zone *zone = mem_alloc(head_size + part_size(&sorted) + strlen(name) + 1);
	struct active_part *own = (void *)((char *)zone + head_size);

	zone->serial = ++zones->last_serial;
	zone->group = group;
	zone->origin = strcmp(group->originator, zones->state->nqn) == 0
			       ? 0
			       : group->copies[ZONE_DB_ACTIVE].key;
	zone->name = memcpy(own->members + sorted.len, name, strlen(name) + 1);
	fill_part(zones, own, &sorted);
	use_part(zone, own);
	VEC_EACH (struct block *, block, &stored->blocks)
		use_part(zone, obtain_part(zones, block));
	zone->member_count = stored->blocks.len && zones->state->old.aliases_copied
				     ? describe_members(zones->state, stored, NULL)
				     : zone->host_count + zone->subsystem_count;
	vec_free(&sorted);
	free(decoded);
	return zone;
}

static void release_part(struct active_zones *zones, struct part_use *use)
{
	struct active_part *part = use->part;

	list_remove(&use->entry);
	if (!list_empty(&part->uses))
		return;
	for (size_t i = 0; i < part->member_count; i++)
		index_remove(index_of(zones, &part->members[i].is), &part->members[i].link);
	vec_free(&part->lacked);
	if (!part->block)
		return;
	part->block->active_part = NULL;
	block_unref(part->block);
	free(part);
}

static void destroy_zone(void *zones, void *object)
{
	struct active_zone *zone = object;

	for (size_t i = 0; i < zone->part_count; i++)
		release_part(zones, &zone->parts[i]);
	list_remove(&zone->unannounced);
	free(zone);
}

static bool same_members(const struct active_zone *a, const struct active_zone *b)
{
	struct vec differing = {0};

	parts_subtract(a, b, &differing);
	if (!differing.len)
		parts_subtract(b, a, &differing);

	bool same = !differing.len;
	vec_free(&differing);
	return same;
}

static void save_zone(struct state *state, const struct stored_zone *stored)
{
	const struct active_zone *zone = stored->enforced;
	struct buf members = {0};

	if (state->stage.preview)
		return;
	describe_members(state, stored, &members);
	STATE_WRITE(state, "REPLACE INTO active_zones VALUES (?, ?, ?, ?, ?)", DB_INT(zone->id),
		    DB_INT(zone->group->copies[ZONE_DB_ACTIVE].key), DB_TEXT(zone->name),
		    DB_INT(stored->ordinal), DB_TEXT(buf_text(&members)));
	buf_free(&members);
}

static void retire_zone(struct active_zones *zones, struct active_zone *zone, bool replaced)
{
	zones->member_count -= zone->member_count;
	if (!replaced) {
		STATE_WRITE(zones->state, "DELETE FROM active_zones WHERE id = ?",
			    DB_INT(zone->id));
		STATE_WRITE(zones->state, "DELETE FROM zone_stamps WHERE id = ?", DB_INT(zone->id));
		if (zone->ncc_stamp.revision)
			STATE_WRITE(zones->state, "DELETE FROM zone_ncc_stamps WHERE id = ?",
				    DB_INT(zone->id));
	}
	stage_retire(zones->state, &zone->lifetime, destroy_zone, zones, zone);
}

struct active_zone *active_zones_replace(struct active_zones *zones, const struct group *group,
					 struct active_zone *old, struct stored_zone *next)
{
	struct state *state = zones->state;
	struct active_zone *zone =
		next->place == PLACE_GONE ? NULL : build_zone(zones, group, next);

	if (old && zone && same_members(old, zone)) {
		destroy_zone(zones, zone);
		next->enforced = old;
		/* It may get them through other aliases. */
		if (!state->old.aliases_copied)
			save_zone(state, next);
		return old;
	}
	stage_keep(state, &zones->member_count);
	if (zone) {
		zone->id = old ? old->id : ++state->counters.last_zone;
		zone->stamp = old ? old->stamp : (struct stamp){0};
		zone->ncc_stamp = old ? old->ncc_stamp : (struct stamp){0};
		stage_create(state, &zone->lifetime, destroy_zone, zones, zone);
		zones->member_count += zone->member_count;
		active_zones_prefetch(zones, zone);
		next->enforced = zone;
		save_zone(state, next);
	}
	if (old)
		retire_zone(zones, old, zone);
	return next->enforced = zone;
}

void active_zones_changed(const struct active_zones *zones, size_t position, struct vec *found)
{
	stage_objects(zones->state, position, destroy_zone, found);
}

uint64_t active_zones_in_use(const struct active_zones *zones, const struct zonedb *zonedb)
{
	return zones->state->old.aliases_copied ? zones->member_count : zonedb->active_fields;
}

void active_zones_save_folded(struct active_zones *zones, const struct zonedb *zonedb)
{
	INDEX_EACH (link, &zonedb->by_active_key)
		INDEX_EACH (zone, &((struct group *)link->item)->zones[ZONE_DB_ACTIVE].by_name)
			if (((struct stored_zone *)zone->item)->blocks.len)
				save_zone(zones->state, zone->item);
}

#define SELECT_STAMPS(table)                                                                       \
	"SELECT group_key, ordinal, name, id, revision FROM active_zones JOIN " table " USING "    \
	"(id)"

static void load_stamps(const struct zonedb *zonedb, bool of_ncc)
{
	sqlite3_stmt *rows = db_query(
		&zonedb->state->db,
		of_ncc ? SELECT_STAMPS("zone_ncc_stamps") : SELECT_STAMPS("zone_stamps"), NULL);

	while (db_next(rows)) {
		const struct group *group = zonedb_find_key(zonedb, (uint32_t)db_int(rows, 0));
		const struct stored_zone *zone =
			group ? zoneset_find(&group->zones[ZONE_DB_ACTIVE], db_text(rows, 2),
					     (uint32_t)db_int(rows, 1))
			      : NULL;

		if (zone && zone->enforced) {
			zone->enforced->id = db_int(rows, 3);
			(of_ncc ? &zone->enforced->ncc_stamp : &zone->enforced->stamp)->revision =
				db_int(rows, 4);
		}
	}
}

void active_zones_load(struct active_zones *zones, const struct zonedb *zonedb)
{
	INDEX_EACH (link, &zonedb->by_active_key) {
		const struct group *group = link->item;

		VEC_EACH (struct stored_zone *, zone,
			  zoneset_order(&group->zones[ZONE_DB_ACTIVE])) {
			zone->enforced = build_zone(zones, group, zone);
			zones->member_count += zone->enforced->member_count;
		}
	}
	load_stamps(zonedb, false);
	load_stamps(zonedb, true);
}

void active_zones_free(struct active_zones *zones, const struct zonedb *zonedb)
{
	INDEX_EACH (link, &zonedb->by_active_key)
		INDEX_EACH (zone, &((struct group *)link->item)->zones[ZONE_DB_ACTIVE].by_name)
			destroy_zone(zones, ((struct stored_zone *)zone->item)->enforced);
}
