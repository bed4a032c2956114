#include "store/replace.h"

#include "store/zoning/substitution.h"

struct buf replace_command(struct actor actor, const char *old, const char *new,
			   const uint8_t *token_hash)
{
	struct buf out = command_begin(COMMAND_REPLACE, actor);

	buf_str(&out, old);
	buf_str(&out, new);
	buf_blob(&out, token_hash, token_hash ? SECRET_HASH_SIZE : 0);
	return out;
}

/* Keys and privileges are an administrator's to give, and the role zoning may replace. */
static void warn_of_what_stays(struct model *model, const char *old, const char *new)
{
	struct edit_log *edits = &model->zonedb.edits;
	const char *name;
	json_t *value;

	json_object_foreach (model->state.settings.document, name, value)
		if (strstr(name, "_nqns") && settings_lists(value, old))
			edit_log_warn(edits, false, "the setting %s keeps %s", name, old);
	if (credentials_find(&model->credentials, old) &&
	    !credentials_find(&model->credentials, new))
		edit_log_warn(
			edits, false,
			"%s has keys and %s has none; store them with 'cdcctl credentials set'",
			old, new);
}

bool replace_apply(struct model *model, struct command *command, struct outcome *outcome)
{
	struct substitution it = {&model->zonedb, .actor = command->actor};

	it.old = reader_str(&command->body);
	it.new = reader_str(&command->body);
	struct reader hash = reader_blob(&command->body);
	it.token_hash = reader_take(&hash, SECRET_HASH_SIZE);
	command->body.failed |= !it.old[0] || !it.new[0] || strlen(it.old) > NQN_MAX ||
				strlen(it.new) > NQN_MAX || strcmp(it.old, it.new) == 0;
	if (!command_complete(command, outcome) || !substitution_run(&it, outcome))
		return false;

	const char *name = names_of(&model->names, it.old);
	if (!name && !it.aliases && !it.zones[ZONE_DB_CONFIG] && !it.zones[ZONE_DB_ACTIVE])
		return REFUSE_AT(outcome, OUTCOME_NOT_FOUND, "old",
				 "no alias, name or zone of the CDC has %s", it.old);
	if (name && model->zonedb.scope)
		return REFUSE(outcome, OUTCOME_OUT_OF_SCOPE,
			      "%s has the name '%s', and a token with a scope changes no names",
			      it.old, name);
	warn_of_what_stays(model, it.old, it.new);
	audit_write(&model->state, command->actor, SUBSTITUTION_ACTION, it.old,
		    "by %s; %zu aliases, %zu configured and %zu active zones%s%s", it.new,
		    it.aliases, it.zones[ZONE_DB_CONFIG], it.zones[ZONE_DB_ACTIVE],
		    name ? ", the name " : "", name ? name : "");
	if (name)
		names_move(&model->names, it.old, it.new);
	return true;
}
