#include "store/difference/setting_warnings.h"

#include "store/views/hosts.h"

static bool is_known(const struct views *views, const char *nqn)
{
	return hosts_is_known(views, nqn) ||
	       index_first(&views->registry->by_owner, key_str(nqn)) ||
	       agents_find(views->agents, nqn);
}

static void warn_of_strangers(const struct views *views, const char *setting, const json_t *before,
			      const json_t *after, struct edit_log *edits)
{
	for (size_t i = 0; i < json_array_size(after); i++) {
		const char *nqn = json_string_value(json_array_get(after, i));

		if (!settings_lists(before, nqn) && !is_known(views, nqn))
			edit_log_warn(edits, !nqn_is_well_formed(nqn), "%s gets '%s', which %s",
				      setting, nqn,
				      nqn_is_well_formed(nqn)
					      ? "has never connected or registered"
					      : "is neither an NQN nor a known name");
	}
}

static bool has_admins(const json_t *groups)
{
	for (size_t i = 0; i < json_array_size(groups); i++) {
		const json_t *group = json_array_get(groups, i);

		if (strcmp(json_string_value(json_object_get(group, "role")), "admin") == 0 &&
		    json_object_size(group) == 2)
			return true;
	}
	return false;
}

static void warn_of_sign_ins(const json_t *before, const json_t *after, struct edit_log *edits)
{
	if (json_array_size(before) && !json_array_size(after))
		edit_log_warn(edits, true,
			      "with directory_groups empty, no person can sign in any more");
	else if (has_admins(before) && !has_admins(after))
		edit_log_warn(edits, true, "no person can sign in as an administrator any more");
}

void setting_warnings_add(const struct views *views, const struct baseline *since,
			  struct edit_log *edits)
{
	const struct settings *now = &views->state->settings;
	json_t *changes = settings_changes(&since->settings, now), *pair;
	const char *name;

	json_object_foreach (changes, name, pair) {
		if (settings_is_safeguard_off(name, json_array_get(pair, 1)))
			edit_log_warn(edits, false, "this turns the safeguard %s off", name);
		if (strstr(name, "_nqns"))
			warn_of_strangers(views, name, json_array_get(pair, 0),
					  json_array_get(pair, 1), edits);
	}
	warn_of_sign_ins(since->settings.directory_groups, now->directory_groups, edits);
	json_decref(changes);
}
