#include "store/difference/closings.h"

#include <xxhash.h>

#include "common/fiber.h"
#include "store/difference/last_path.h"
#include "store/state/audit.h"
#include "store/views/grants.h"
#include "store/views/waiting.h"

#define WARNED_MAX 10

struct search {
	struct closings *closings;
	struct views *views;
	struct moment moments[SIDES];
};

static bool is_wanted(const struct group *group, const char *originator, const char *name)
{
	return !name ||
	       (strcmp(group->originator, originator) == 0 && strcmp(group->name, name) == 0);
}

/* The first ZoneGroup by which an agent closes the subsystem, or NULL. name may be NULL, for any.
 */
static const struct group *closer_of(const struct search *search, enum side side, const char *nqn,
				     const char *originator, const char *name)
{
	const struct views *views = search->views;
	const struct group *first = NULL;
	struct vec zones = {0};

	INDEX_EACH_KEY (link, &views->registry->by_nqn[ENTRY_SUBSYSTEM], key_str(nqn))
		if (agent_closes_open(agents_of_entry(views->agents, link->item)))
			grants_zones(views, search->moments[side], link->item, &zones);
	VEC_EACH (const struct active_zone *, zone, &zones)
		if (grants_has_named_host(views, zone) &&
		    is_wanted(zone->group, originator, name) &&
		    (!first || zonedb_order(zone->group, first) < 0))
			first = zone->group;
	vec_free(&zones);
	fiber_yield();
	return first;
}

static void consider_closing(const struct search *search, const char *nqn)
{
	const struct group *group = closer_of(search, AFTER, nqn, NULL, NULL);

	if (group && !closer_of(search, BEFORE, nqn, NULL, NULL))
		json_object_set_new(search->closings->closed, nqn,
				    json_pack("[ss]", group->originator, group->name));
}

/* A new array. subsystems is a set, or NULL for all. */
static json_t *list_undone(struct state *state, const json_t *subsystems)
{
	json_t *nqns = json_array();
	sqlite3_stmt *rows =
		db_query(&state->db, "SELECT subsystem FROM closings WHERE undone > 0", NULL);

	while (db_next(rows))
		if (!subsystems || json_object_get(subsystems, db_text(rows, 0)))
			json_array_append_new(nqns, json_string(db_text(rows, 0)));
	return nqns;
}

/* What its agent has yet to open counts as open. */
static void find_closed(const struct search *search)
{
	json_t *undone = list_undone(search->views->state, NULL), *item;
	const char *nqn;
	size_t i;

	json_array_foreach (undone, i, item)
		consider_closing(search, json_string_value(item));
	json_decref(undone);
	INDEX_EACH (link, &search->views->agents->by_nqn) {
		const struct agent *agent = link->item;

		if (!agent_closes_open(agent) || waiting_agent(search->views, agent))
			continue;
		json_object_foreach (json_object_get(agent->report, "subsystems"), nqn, item)
			if (agent_state_of(item) == ENFORCEMENT_OPEN &&
			    agents_has_subsystem(search->views->registry, agent, nqn))
				consider_closing(search, nqn);
	}
}

static void consider_opening(const struct search *search, const char *nqn, bool rolls_back)
{
	sqlite3_stmt *rows = DB_QUERY(
		&search->views->state->db,
		"SELECT originator, zonegroup FROM closings WHERE subsystem = ? AND NOT undone",
		DB_TEXT(nqn));
	char *originator = NULL, *name = NULL;

	while (db_next(rows)) {
		originator = mem_strdup(db_text(rows, 0));
		name = mem_strdup(db_text(rows, 1));
	}
	if (name && !closer_of(search, AFTER, nqn, originator, name)) {
		bool opens = rolls_back && closer_of(search, BEFORE, nqn, originator, name) &&
			     !closer_of(search, AFTER, nqn, NULL, NULL);

		json_object_set_new(opens ? search->closings->opened : search->closings->forgotten,
				    nqn, json_true());
	}
	free(originator);
	free(name);
}

/* Adds to a set the subsystems that a zone had. */
static void add_subsystems(const struct search *search, const struct active_zone *zone,
			   uint64_t mark, json_t *nqns)
{
	struct vec entries = {0};

	EACH_SUBSYSTEM (it, zone, mark) {
		if (it.member->nqn[0])
			json_object_set_new(nqns, it.member->nqn, json_true());
		else
			active_zones_entries_of(&search->views->zones, search->moments[BEFORE],
						zone, it.member, &entries);
	}
	VEC_EACH (const struct entry *, entry, &entries)
		json_object_set_new(nqns, entry->record->nqn, json_true());
	vec_free(&entries);
	fiber_yield();
}

static void find_opened(const struct search *search, size_t position, bool rolls_back)
{
	uint64_t mark = block_new_mark();
	json_t *nqns = json_object(), *unused;
	struct vec zones = {0};
	const char *nqn;

	if (db_number(&search->views->state->db, "SELECT EXISTS (SELECT * FROM closings)", NULL))
		active_zones_changed(&search->views->zones, position, &zones);
	VEC_EACH (const struct active_zone *, zone, &zones)
		if (zone->lifetime.until)
			add_subsystems(search, zone, mark, nqns);
	json_object_foreach (nqns, nqn, unused) {
		consider_opening(search, nqn, rolls_back);
		fiber_yield();
	}
	json_decref(nqns);
	vec_free(&zones);
}

static void warn(struct edit_log *edits, json_t *set, bool closes)
{
	struct vec nqns = json_sorted_keys(set);
	size_t count = 0;

	VEC_EACH (const char *, nqn, &nqns) {
		edits->hash += XXH3_64bits_withSeed(nqn, strlen(nqn), closes);
		if (count++ < WARNED_MAX)
			edit_log_warn(edits, closes,
				      closes ? "%s allows any host now; its agent closes it, and "
					       "every host that is not zoned with it loses it"
					     : "%s allows any host again, as it did before",
				      nqn);
	}
	if (count > WARNED_MAX)
		edit_log_warn(edits, closes, "the same goes for %zu more subsystems",
			      count - WARNED_MAX);
	vec_free(&nqns);
}

void closings_find(struct closings *closings, struct views *views, struct edit_log *edits,
		   const struct baseline *since, bool rolls_back)
{
	const struct search search = {
		closings, views, {{since->revision, &since->settings}, state_now(views->state)}};

	if (closings->closed || views->state->old.agents_brief)
		return;
	*closings = (struct closings){json_object(), json_object(), json_object()};
	find_closed(&search);
	find_opened(&search, since->position, rolls_back);
	warn(edits, closings->closed, true);
	warn(edits, closings->opened, false);
}

bool closings_guard(const struct closings *closings, struct outcome *outcome)
{
	struct vec nqns = json_sorted_keys(closings->closed);
	bool ok = !nqns.len || REFUSE_AS(outcome, OUTCOME_CONFLICT, ERROR_NEEDS_FORCE, NULL,
					 "%s allows any host, and its agent would close it to all "
					 "that are not zoned with it",
					 (const char *)nqns.items[0]);

	vec_free(&nqns);
	return ok;
}

static json_t *list_of(json_t *set)
{
	struct vec nqns = json_sorted_keys(set);
	json_t *list = json_array();

	VEC_EACH (const char *, nqn, &nqns)
		json_array_append_new(list, json_string(nqn));
	vec_free(&nqns);
	return list;
}

void closings_describe(const struct closings *closings, json_t *preview)
{
	json_object_set_new(preview, "closes", list_of(closings->closed));
	json_object_set_new(preview, "opens", list_of(closings->opened));
}

void closings_record(const struct closings *closings, struct state *state, struct actor actor)
{
	struct vec closed = json_sorted_keys(closings->closed),
		   opened = json_sorted_keys(closings->opened);
	const char *nqn;
	json_t *unused;

	json_object_foreach (closings->forgotten, nqn, unused)
		STATE_WRITE(state, "DELETE FROM closings WHERE subsystem = ?", DB_TEXT(nqn));
	VEC_EACH (const char *, it, &closed) {
		const json_t *group = json_object_get(closings->closed, it);

		STATE_WRITE(state, "REPLACE INTO closings VALUES (?, ?, ?, 0)", DB_TEXT(it),
			    DB_TEXT(json_string_value(json_array_get(group, 0))),
			    DB_TEXT(json_string_value(json_array_get(group, 1))));
		audit_write(state, actor, "subsystem.close", it,
			    "it allowed any host; those that are not zoned with it lose it");
	}
	VEC_EACH (const char *, it, &opened) {
		STATE_WRITE(state, "UPDATE closings SET undone = ? WHERE subsystem = ?",
			    DB_INT(state->counters.revision), DB_TEXT(it));
		audit_write(state, actor, "subsystem.open", it, "it allows any host again");
	}
	vec_free(&closed);
	vec_free(&opened);
}

void closings_free(struct closings *closings)
{
	json_decref(closings->closed);
	json_decref(closings->opened);
	json_decref(closings->forgotten);
	*closings = (struct closings){0};
}

json_t *closings_undone(struct state *state, const json_t *subsystems)
{
	json_t *set = json_object(), *nqn;
	size_t i;

	json_array_foreach (subsystems, i, nqn)
		json_object_set(set, json_string_value(nqn), nqn);

	json_t *undone = list_undone(state, set);
	json_decref(set);
	return undone;
}

void closings_confirm(struct views *views, const struct agent *agent)
{
	json_t *undone = list_undone(views->state, NULL), *nqn;
	size_t i;

	json_array_foreach (undone, i, nqn)
		if (agents_has_subsystem(views->registry, agent, json_string_value(nqn)))
			STATE_WRITE(views->state,
				    "DELETE FROM closings WHERE subsystem = ? AND undone <= ?",
				    DB_TEXT(json_string_value(nqn)), DB_INT(agent->confirmed));
	json_decref(undone);
}
