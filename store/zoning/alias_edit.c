#include "store/zoning/alias_edit.h"

#include "store/zoning/aliases.h"
#include "store/zoning/member_list.h"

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
		reader_of_buf(&alias->members), named, "alias", members, outcome);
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
	*changed = !alias || !buf_equal(&alias->members, &members);
	ok = ok &&
	     (!*changed || aliases_put(zonedb, request->name, reader_of_buf(&members), outcome));
	buf_free(&members);
	return ok;
}
