#include "store/zoning/cautions.h"

#include "common/fiber.h"
#include "common/text.h"
#include "store/zoneset/member_list.h"
#include "store/zoning/aliases.h"
#include "store/zoning/history.h"
#include "store/zoning/pending.h"
#include "store/zoning/substitution.h"
#include "store/zoning/zoning.h"

#define NAMED_MAX 10

static struct reader members_of(const struct stored_zone *zone, struct buf *room)
{
	return zone ? stored_zone_unfold(zone, room).members : (struct reader){0};
}

/* Whether next repeats any part of the step from now to undone. */
static bool repeats(const struct stored_zone *now_zone, const struct stored_zone *undone_zone,
		    const struct stored_zone *next_zone)
{
	struct buf added = {0}, removed = {0}, rooms[3] = {0};
	struct reader now = members_of(now_zone, &rooms[0]),
		      undone = members_of(undone_zone, &rooms[1]),
		      next = members_of(next_zone, &rooms[2]);

	member_list_subtract(undone, now, &added);
	member_list_subtract(now, undone, &removed);
	bool again = member_list_has_any(next, reader_of_buf(&added)) ||
		     !member_list_has_all(next, reader_of_buf(&removed));
	buf_free(&added);
	buf_free(&removed);
	for (size_t i = 0; i < ARRAY_LEN(rooms); i++)
		buf_free(&rooms[i]);
	return again;
}

/* Appends, as JSON, the names of the aliases that the group's pending zones have. */
static void list_pending_aliases(const struct group *group, struct buf *out)
{
	json_t *names = json_object();

	LIST_EACH (node, &group->pending) {
		const struct alias_uses *uses =
			CONTAINER_OF(node, struct stored_zone, pending)->alias_uses;

		for (size_t i = 0; uses && i < uses->count; i++)
			json_object_set_new(names, index_key(&uses->links[i]), json_true());
	}
	json_write(out, names);
	json_decref(names);
}

#define EDITS                                                                                      \
	"SELECT kind, name, actor, time, action, edit, record, number FROM audit_edits CROSS "     \
	"JOIN audit ON audit.id = record WHERE record > ?1 AND "

/* Newest first: the edits of the group's zones, and of those aliases, after that audit record. */
static sqlite3_stmt *edits_since(struct zonedb *zonedb, const struct group *group,
				 struct buf *aliases, uint64_t record)
{
	_Static_assert(EDIT_ALIAS == 2, "the index of aliases' edits says so");
	list_pending_aliases(group, aliases);
	return DB_QUERY(&zonedb->state->db,
			EDITS "originator = ?2 AND zonegroup = ?3 UNION ALL " EDITS
			      "kind = 2 AND name IN (SELECT key FROM json_each(?4))"
			      " ORDER BY 7 DESC, 8 DESC",
			DB_INT(record), DB_TEXT(group->originator), DB_TEXT(group->name),
			DB_TEXT(buf_text(aliases)));
}

/*
 * Whether the actor has undone the group itself, and edited it since. What comes back is then typed
 * anew by one who knows, and is neither left over nor a script's answer to somebody else's undo.
 */
static bool has_started_over(struct zonedb *zonedb, const struct group *group, const char *actor,
			     uint64_t since)
{
	struct buf aliases = {0};
	sqlite3_stmt *rows = edits_since(zonedb, group, &aliases, since);
	bool edited = false, found = false, undone = false;

	for (; db_next(rows); fiber_yield()) {
		bool own = strcmp(db_text(rows, 2), actor) == 0,
		     resets = zoning_action_discards(db_text(rows, 4));

		if (found)
			continue;
		found = db_int(rows, 0) == EDIT_ACTIVE_ZONE;
		undone = found && own && resets;
		edited |= !found && own && !resets;
	}
	buf_free(&aliases);
	return undone && edited;
}

void cautions_rolled_back(struct zonedb *zonedb, const struct group *group, const char *actor,
			  const struct zoneset *delta)
{
	struct activation last = history_last_activation(zonedb, group);
	struct zoneset undone = {0};
	size_t count = 0;

	if (!last.rolled_back || has_started_over(zonedb, group, actor, last.audit) ||
	    !history_delta(zonedb, group->originator, group->name, last.generation, &undone))
		return;
	VEC_EACH (const struct stored_zone *, next, zoneset_order(delta)) {
		const struct stored_zone *was = zoneset_match(&undone, next);

		if (was && count <= NAMED_MAX &&
		    repeats(zoneset_match(&group->zones[ZONE_DB_ACTIVE], next), was, next) &&
		    count++ < NAMED_MAX)
			edit_log_warn(&zonedb->edits, true,
				      "zone '%s' would bring back what was rolled back from "
				      "generation %u; discard the pending edits of '%s' to drop it",
				      stored_zone_name(next), last.generation, group->name);
		fiber_yield();
	}
	if (count > NAMED_MAX)
		edit_log_warn(&zonedb->edits, true, "more zones would bring it back");
	zoneset_free(&undone);
}

/* Notes each alias that the edit puts into its zone. Who does that takes the alias as it is. */
static void note_chosen_aliases(json_t *chosen, struct reader bytes)
{
	struct edit edit = edit_decode(bytes);
	struct buf added = {0};

	member_list_subtract(edit.after.members, edit.before.members, &added);

	struct reader members = reader_of_buf(&added);
	for (struct member member; packed_next_member(&members, &member, NULL);) {
		if (member.type != MEMBER_ALIAS)
			continue;
		if (!json_object_get(chosen, member.nqn))
			json_object_set_new_nocheck(chosen, member.nqn, json_object());
		json_object_set_new_nocheck(json_object_get(chosen, member.nqn), edit.name,
					    json_true());
	}
	buf_free(&added);
}

static bool is_pending(const struct zonedb *zonedb, const struct group *group, bool alias,
		       const char *name, const json_t *chosen)
{
	if (!alias)
		return pending_has(group, name);
	INDEX_EACH_KEY (link, &zonedb->by_alias, key_str(name)) {
		const struct alias_uses *uses = link->item;
		const char *zone = stored_zone_name(uses->zone);

		if (uses->group == group && pending_has(group, zone) &&
		    !json_object_get(json_object_get(chosen, name), zone))
			return true;
	}
	return false;
}

static bool stands(const struct zonedb *zonedb, const struct group *group, struct reader bytes)
{
	struct edit edit = edit_decode(bytes);

	if (edit.kind == EDIT_ALIAS) {
		const struct alias *alias = aliases_find(zonedb, edit.name);

		return edit_stands(
			&edit,
			(struct edit_side){alias, alias ? reader_of_buf(&alias->block->members)
							: (struct reader){0}});
	}
	const struct stored_zone *zone = zoneset_find(&group->zones[ZONE_DB_CONFIG], edit.name, 0);
	return edit_stands(&edit, (struct edit_side){zone, zone ? stored_zone_open(zone).members
								: (struct reader){0}});
}

/* Returns whether the key is new to the set. */
static bool note_once(json_t *set, bool alias, const char *name, const char *actor)
{
	struct buf key = {0};

	buf_printf(&key, "%d%s\n%s", alias, name, actor);
	bool first = !json_object_get(set, buf_text(&key));
	json_object_set_new_nocheck(set, buf_text(&key), json_true());
	buf_free(&key);
	return first;
}

void cautions_others_edits(struct zonedb *zonedb, const struct group *group, const char *actor,
			   const char *fate)
{
	if (list_empty(&group->pending))
		return;

	struct buf aliases = {0};
	sqlite3_stmt *rows =
		edits_since(zonedb, group, &aliases, history_last_activation(zonedb, group).audit);
	json_t *seen = json_object(), *reset = json_object(), *chosen = json_object();
	char time[TIME_TEXT_SIZE];

	for (size_t count = 0; db_next(rows); fiber_yield()) {
		bool alias = db_int(rows, 0) == EDIT_ALIAS;
		const char *name = db_text(rows, 1), *editor = db_text(rows, 2);

		/* A substitution edits both copies alike, and leaves nothing of its own pending. */
		if (db_int(rows, 0) == EDIT_ACTIVE_ZONE ||
		    strcmp(db_text(rows, 4), SUBSTITUTION_ACTION) == 0)
			continue;
		if (!alias && strcmp(editor, actor) == 0)
			note_chosen_aliases(chosen, db_blob(rows, 5));
		/* What lies before a discard is gone already. */
		if (!json_object_get(reset, name) && zoning_action_discards(db_text(rows, 4)))
			json_object_set_new(reset, name, json_true());
		if (count == NAMED_MAX || json_object_get(reset, name) ||
		    strcmp(editor, actor) == 0 || !is_pending(zonedb, group, alias, name, chosen) ||
		    !stands(zonedb, group, db_blob(rows, 5)) ||
		    !note_once(seen, alias, name, editor))
			continue;
		text_from_time(time, db_int(rows, 3));
		edit_log_warn(&zonedb->edits, true,
			      "%s edited the %s '%s' at %s; that edit is %s too", editor,
			      alias ? "alias" : "zone", name, time, fate);
		count++;
	}
	json_decref(seen);
	json_decref(reset);
	json_decref(chosen);
	buf_free(&aliases);
}

void cautions_patterns(struct zonedb *zonedb, struct reader members)
{
	if (!members.left || !memchr(members.at, '*', members.left))
		return;
	for (struct member member; packed_next_member(&members, &member, NULL);)
		if (member.role && strchr(member.nqn, '*') &&
		    json_array_size(zonedb->edits.warnings) < NAMED_MAX)
			edit_log_warn(&zonedb->edits, false,
				      "'%s' is taken letter by letter: an NQN is never a pattern",
				      member.nqn);
}

void cautions_undo(struct zonedb *zonedb, const struct group *group, uint32_t generation)
{
	if (!group->copies[ZONE_DB_ACTIVE].key)
		edit_log_warn(&zonedb->edits, true,
			      "'%s' is not active: this activates its generation %u again, and "
			      "discards what was edited since",
			      group->name, generation);
	else if (group->copies[ZONE_DB_CONFIG].key && pending_exists(group))
		edit_log_warn(&zonedb->edits, true,
			      "'%s' has edits that are not active, and this discards them too",
			      group->name);
}
