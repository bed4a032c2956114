#include "store/zoning/zone_edit.h"

#include "store/zoneset/member_list.h"
#include "store/zoning/aliases.h"

static bool edit_members(struct zone zone, const struct zoning_request *request, struct buf *out,
			 struct buf *note, struct outcome *outcome)
{
	struct buf members = {0};
	bool ok = (request->op == ZONING_ADD_MEMBERS ? member_list_add : member_list_remove)(
		zone.members, request->payload, "zone", &members, outcome);

	zone.members = reader_of_buf(&members);
	zone.member_count = packed_count_members(zone.members);
	packed_write_zone(out, &zone);
	buf_free(&members);
	member_list_note(request->payload, note);
	return ok;
}

/* A renamed zone keeps its place, and a clone goes to the end. */
static bool copy_zone(const struct zoneset *config, const struct stored_zone *old,
		      const struct zoning_request *request, struct zoneset *delta, struct buf *note,
		      struct outcome *outcome)
{
	struct reader payload = request->payload;
	const char *name = reader_str(&payload);
	struct zone zone = stored_zone_open(old);
	bool rename = request->op == ZONING_RENAME_ZONE;
	struct buf packed = {0};

	if (!reader_done(&payload) || !packed_check_name(name, ZONE_NAME_MAX, &outcome->error))
		return REFUSE(outcome, OUTCOME_INVALID, "malformed command");
	if (zoneset_find(config, name, 0))
		return REFUSE_AT(outcome, OUTCOME_CONFLICT, "name",
				 "the ZoneGroup '%s' has a zone '%s' already", request->name, name);
	zone.name = reader_of(name, strlen(name));
	packed_write_zone(&packed, &zone);
	zoneset_add(delta, reader_of_buf(&packed), 0,
		    rename ? old->place : zoneset_next_place(config));
	buf_free(&packed);
	if (rename)
		zoneset_add_marker(delta, old);
	buf_printf(note, "as '%s'; ", name);
	outcome->created = !rename;
	return true;
}

static bool put_zone(const struct zoneset *config, const struct stored_zone *old, const char *name,
		     struct reader packed, struct zoneset *delta, struct outcome *outcome)
{
	if (old && stored_zone_equals(old, packed))
		return true;
	const struct stored_zone *zone =
		zoneset_add(delta, packed, 0, old ? old->place : zoneset_next_place(config));
	outcome->created = !old;
	return (zone && strcmp(stored_zone_name(zone), name) == 0) ||
	       REFUSE(outcome, OUTCOME_INVALID, "malformed command");
}

bool zone_edit(const struct zoneset *config, const struct zoning_request *request,
	       struct zoneset *delta, struct buf *note, struct outcome *outcome)
{
	const struct stored_zone *old = zoneset_find(config, request->zone, 0);
	struct buf edited = {0};

	buf_printf(note, "zone '%s'; ", request->zone);
	buf_append(&delta->header, config->header.data, config->header.len);
	if (request->op == ZONING_PUT_ZONE)
		return put_zone(config, old, request->zone, request->payload, delta, outcome);
	if (!old)
		return REFUSE(outcome, OUTCOME_NOT_FOUND, "the ZoneGroup '%s' has no zone '%s'",
			      request->name, request->zone);
	if (request->op == ZONING_DELETE_ZONE) {
		zoneset_add_marker(delta, old);
		return true;
	}
	if (request->op == ZONING_RENAME_ZONE || request->op == ZONING_CLONE_ZONE)
		return copy_zone(config, old, request, delta, note, outcome);
	bool ok = edit_members(stored_zone_open(old), request, &edited, note, outcome) &&
		  put_zone(config, old, request->zone, reader_of_buf(&edited), delta, outcome);
	buf_free(&edited);
	return ok;
}

static bool delete_unused(struct zonedb *zonedb, struct alias *alias, struct outcome *outcome)
{
	const struct group *user = aliases_user(zonedb, alias_name(alias));

	if (user)
		return REFUSE(outcome, OUTCOME_CONFLICT,
			      "the alias '%s' is used by the ZoneGroup '%s'", alias_name(alias),
			      user->name);
	aliases_delete(zonedb, alias);
	return true;
}

static bool next_members(const struct alias *alias, const struct zoning_request *request,
			 struct buf *members, struct buf *note, struct outcome *outcome)
{
	struct reader named = request->payload;

	if (request->op == ZONING_PUT_ALIAS) {
		buf_append(members, named.at, named.left);
		buf_printf(note, "%zu members; ", packed_count_members(named));
		return true;
	}
	member_list_note(named, note);
	return (request->op == ZONING_ADD_TO_ALIAS ? member_list_add : member_list_remove)(
		reader_of_buf(&alias->block->members), named, "alias", members, outcome);
}

bool alias_edit(struct zonedb *zonedb, const struct zoning_request *request, struct buf *note,
		bool *changed, struct outcome *outcome)
{
	struct alias *alias = aliases_find(zonedb, request->name);
	struct buf members = {0};

	if (!alias && request->op != ZONING_PUT_ALIAS)
		return REFUSE(outcome, OUTCOME_NOT_FOUND, "there is no alias '%s'", request->name);
	if (!zoning_check_version(request, alias ? &alias->version : &(struct versioned){0},
				  outcome))
		return false;
	*changed = true;
	if (request->op == ZONING_DELETE_ALIAS)
		return delete_unused(zonedb, alias, outcome);

	bool ok = next_members(alias, request, &members, note, outcome);
	outcome->created = !alias;
	*changed = !alias || !buf_equal(&alias->block->members, &members);
	ok = ok &&
	     (!*changed || aliases_put(zonedb, request->name, reader_of_buf(&members), outcome));
	buf_free(&members);
	return ok;
}
