#include "store/zoning/substitution.h"

#include "common/fiber.h"
#include "store/zoneset/member_list.h"
#include "store/zoning/aliases.h"
#include "store/zoning/confinement.h"
#include "store/zoning/history.h"
#include "store/zoning/locks.h"
#include "store/zoning/room.h"

struct work {
	struct substitution *is;
	struct index successors; /* by the id of a block */
	bool merges;		 /* some zone or alias had the new NQN before */
	struct outcome *outcome;
};

/* What a block becomes: a reference to another, or NULL if it stays. */
struct successor {
	struct block *block;
	struct index_link link;
};

static bool names(const struct member *member, const char *nqn)
{
	return (member_fields(member->type) & FIELD_NQN) && strcmp(member->nqn, nqn) == 0;
}

/* Returns whether any member has changed. One that the list has already is not put in again. */
static bool rewrite(struct work *work, struct reader members, struct buf *out)
{
	json_t *written = json_object();
	struct member member;
	bool changed = false;

	for (const uint8_t *start = members.at; packed_next_member(&members, &member, NULL);
	     start = members.at) {
		bool is_old = names(&member, work->is->old), is_new = names(&member, work->is->new);
		uint8_t wire[MEMBER_SIZE];

		changed |= is_old;
		work->merges |= is_new;
		if (!is_old && !is_new) {
			buf_append(out, start, (size_t)(members.at - start));
			continue;
		}
		member.nqn = work->is->new;
		member_encode(wire, &member);
		if (!json_object_getn(written, (const char *)wire, sizeof(wire)))
			packed_write_field(out, wire, sizeof(wire));
		json_object_setn_new_nocheck(written, (const char *)wire, sizeof(wire),
					     json_true());
	}
	json_decref(written);
	return changed;
}

/* The result is borrowed. */
static struct block *successor_of(struct work *work, struct block *block)
{
	struct successor *it = index_find(&work->successors, KEY_OF(block->id));
	struct buf members = {0};

	if (!it) {
		it = mem_alloc(sizeof(*it));
		index_add(&work->successors, &it->link, it, KEY_OF(block->id));
		if (rewrite(work, reader_of_buf(&block->members), &members))
			it->block =
				block_obtain(&work->is->zonedb->blocks, reader_of_buf(&members));
		buf_free(&members);
	}
	return it->block ? it->block : block;
}

static bool change_alias(struct work *work, const struct alias *alias)
{
	struct substitution *is = work->is;
	const struct block *next = successor_of(work, alias->block);
	const char *name = alias_name(alias);

	fiber_yield();
	if (next == alias->block)
		return true;
	is->aliases++;
	return confinement_admit_alias(is->zonedb, name, work->outcome) &&
	       confinement_admit_members(is->zonedb, name, reader_of_buf(&next->members),
					 work->outcome) &&
	       locks_admit_alias(is->zonedb, name, is->actor, is->token_hash, work->outcome) &&
	       aliases_put(is->zonedb, name, reader_of_buf(&next->members), work->outcome);
}

static void add_if_changed(struct work *work, const struct stored_zone *stored,
			   struct zoneset *delta)
{
	struct zone zone = stored_zone_open(stored);
	struct buf members = {0}, packed = {0};
	struct vec blocks = {0};
	bool changed = rewrite(work, zone.members, &members);

	VEC_EACH (struct block *, block, &stored->blocks) {
		struct block *next = successor_of(work, block);

		changed |= next != block;
		vec_push(&blocks, next);
	}
	if (changed) {
		zone.members = reader_of_buf(&members);
		zone.member_count = packed_count_members(zone.members);
		packed_write_zone(&packed, &zone);
		zoneset_add_folded(delta, reader_of_buf(&packed), &blocks, stored->ordinal,
				   stored->place);
	}
	vec_free(&blocks);
	buf_free(&members);
	buf_free(&packed);
}

static bool store_delta(struct work *work, struct group *group, enum zone_db db,
			struct zoneset *delta)
{
	struct substitution *is = work->is;
	struct zonedb *zonedb = is->zonedb;

	is->zones[db] += delta->by_name.len;
	buf_append(&delta->header, group->zones[db].header.data, group->zones[db].header.len);
	if (!confinement_admit_group(zonedb, group->originator, group->name, work->outcome) ||
	    !confinement_admit_delta(zonedb, group->name, delta, work->outcome) ||
	    !locks_admit_holder(zonedb, group, is->actor, is->token_hash, work->outcome) ||
	    !room_check_delta(zonedb, group, db, delta, false, work->outcome))
		return false;

	struct versioned next = versioned_next(zonedb, group->copies[db]);
	if (db == ZONE_DB_ACTIVE) {
		history_record(zonedb, group, next, delta, is->actor, 0);
		history_mark_substitution(zonedb);
	}
	zonedb_change(zonedb, group, db, next, delta);
	return true;
}

static bool change_copy(struct work *work, struct group *group, enum zone_db db)
{
	struct zonedb *zonedb = work->is->zonedb;
	struct zoneset delta = {0};
	bool ok = true;

	VEC_EACH (const struct stored_zone *, zone, zoneset_order(&group->zones[db])) {
		add_if_changed(work, zone, &delta);
		fiber_yield();
	}
	if (delta.by_name.len && strcmp(group->originator, zonedb->state->nqn) == 0)
		ok = store_delta(work, group, db, &delta);
	else if (delta.by_name.len && db == ZONE_DB_ACTIVE)
		edit_log_warn(
			&zonedb->edits, false,
			"the ZoneGroup '%s' keeps %s, since it belongs to %s; change it there",
			group->name, work->is->old, group->originator);
	zoneset_free(&delta);
	return ok;
}

bool substitution_run(struct substitution *it, struct outcome *outcome)
{
	struct work work = {it, .outcome = outcome};
	struct vec aliases = {0}, groups = {0};
	bool ok = true;

	locks_expire(it->zonedb);
	aliases_sorted(it->zonedb, &aliases);
	VEC_EACH (const struct alias *, alias, &aliases)
		ok = ok && change_alias(&work, alias);
	zonedb_sorted(it->zonedb, &groups);
	VEC_EACH (struct group *, group, &groups)
		ok = ok && change_copy(&work, group, ZONE_DB_CONFIG) &&
		     change_copy(&work, group, ZONE_DB_ACTIVE);
	if (work.merges)
		edit_log_warn(&it->zonedb->edits, false,
			      "%s is zoned already, and keeps those zones too", it->new);
	INDEX_EACH (link, &work.successors) {
		struct successor *successor = link->item;

		index_remove(&work.successors, link);
		block_unref(successor->block);
		free(successor);
	}
	vec_free(&aliases);
	vec_free(&groups);
	return ok;
}
