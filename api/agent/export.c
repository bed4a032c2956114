/* cdcctl agent export: a target's present lists as a plan, so that a site can adopt the agent. */
#include <xxhash.h>

#include "api/ctl/print.h"
#include "api/target/target.h"

#define ZONE_NAME_MAX 123

static json_t *member(const char *role, const char *nqn)
{
	return json_pack("{ss so}", "role", role, "nqn", json_of_text(nqn));
}

/* The NQN itself, if a zone's name can be that. */
static json_t *zone_name(const char *nqn)
{
	json_t *name = strlen(nqn) <= ZONE_NAME_MAX ? json_string(nqn) : NULL;

	return name ? name
		    : json_sprintf("subsystem-%016llx",
				   (unsigned long long)XXH3_64bits(nqn, strlen(nqn)));
}

static json_t *zone_of(const struct host_list *list)
{
	json_t *members = json_pack("[o]", member("subsystem", NQN_OF(list)));

	INDEX_EACH (link, &list->hosts)
		json_array_append_new(members, member("host", index_key(link)));
	if (list->open)
		print_line(stderr,
			   "cdcctl: {nqn} allows any host, so add those that use it to its zone",
			   json_array_get(members, 0));
	return json_pack("{so so}", "name", zone_name(NQN_OF(list)), "members", members);
}

bool agent_export_run(struct invocation *invocation, struct error *error)
{
	struct host_lists lists = {0};
	struct target target;
	bool changed = false;

	if (!target_open(&target, invocation, error))
		return false;

	bool ok = target_read(&target, &lists, &changed, error);
	json_t *zones = json_array();
	INDEX_EACH (link, &lists.by_nqn)
		json_array_append_new(zones, zone_of(link->item));

	json_t *plan = json_pack("{si s[{so so}]}", "version", 1, "zonegroups", "name",
				 json_of_text(invocation->arguments[0]), "zones", zones);
	if (ok)
		print_json(plan);
	json_decref(plan);
	host_lists_free(&lists);
	target_close(&target);
	return ok;
}
