/* cdcctl agent export: a target's present lists as a plan, so that a site can adopt the agent. */
#include <xxhash.h>

#include "cdcctl/agent/dial.h"
#include "cdcctl/base/print.h"
#include "cdcctl/target/target.h"

#define ZONE_NAME_MAX 123
#define DIAL_MS 10000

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

/* The entry by which a CDC pulls is no host's. */
static json_t *zone_of(const struct host_list *list, const char *cdc)
{
	json_t *members = json_pack("[o]", member("subsystem", NQN_OF(list)));

	HOSTS_EACH (host, list)
		if (strcmp(NQN_OF(host), cdc) != 0)
			json_array_append_new(members, member("host", NQN_OF(host)));
	if (list->open)
		print_line(stderr,
			   "cdcctl: {nqn} allows any host, so add those that use it to its zone",
			   json_array_get(members, 0));
	return json_pack("{so so}", "name", zone_name(NQN_OF(list)), "members", members);
}

static bool ask_nqn(const struct invocation *invocation, char nqn[NQN_SIZE], struct error *error)
{
	struct dialer dialer;
	bool ok = dial_open(&dialer, invocation, invocation->arguments[1], false, error) &&
		  dial_connect(&dialer, DIAL_MS);

	if (ok)
		memcpy(nqn, dialer.client.host->nqn, NQN_SIZE);
	dial_close(&dialer);
	return ok;
}

bool agent_export_run(struct invocation *invocation, struct error *error)
{
	struct host_lists lists = {0};
	struct target target;
	char cdc[NQN_SIZE] = "";

	if (!target_open(&target, invocation, error))
		return false;

	bool ok = (invocation->count < 2 || ask_nqn(invocation, cdc, error)) &&
		  target_read_ports(&target, &(bool){0}, error) &&
		  target_read_lists(&target, &lists, true, error);
	json_t *zones = json_array();
	LISTS_EACH (list, &lists)
		json_array_append_new(zones, zone_of(list, cdc));

	json_t *plan = json_pack("{si s[{so so}]}", "version", 1, "zonegroups", "name",
				 json_of_text(invocation->arguments[0]), "zones", zones);
	if (ok)
		print_json(plan);
	json_decref(plan);
	host_lists_free(&lists);
	target_close(&target);
	return ok;
}
