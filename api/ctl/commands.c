/* The table of cdcctl's commands, and how each turns its arguments into a request. */
#include "api/ctl/command.h"
#include "api/ctl/csv.h"
#include "api/ctl/document.h"
#include "api/ctl/nvme_client.h"
#include "api/ctl/print.h"

#define TEXT_FIELDS "nqn traddr trsvcid symbolic_name tsas ip data"

/* KEY=VALUE, where a value is JSON if it can be and is text otherwise. */
static bool set_pair(json_t *object, const char *pair, struct error *error)
{
	const char *equals = strchr(pair, '=');

	if (!equals || equals == pair)
		return FAIL(error, "'%s' is not KEY=VALUE", pair);
	char *key = mem_check(strndup(pair, (size_t)(equals - pair)));
	json_t *value = json_names_include(TEXT_FIELDS, key)
				? NULL
				: json_loads(equals + 1, JSON_DECODE_ANY, NULL);
	json_object_set_new(object, key, value ? value : json_of_text(equals + 1));
	free(key);
	return true;
}

/* The body gets one field for each name, from the first arguments, and the rest as pairs. */
static bool set_fields(struct invocation *invocation, const char *const *names, struct error *error)
{
	invocation->body = json_object();
	for (size_t i = 0; i < invocation->count; i++) {
		if (*names)
			json_object_set_new(invocation->body, *names++,
					    json_of_text(invocation->arguments[i]));
		else if (!set_pair(invocation->body, invocation->arguments[i], error))
			return false;
	}
	return true;
}

#define FIELDS(...) ((const char *const[]){__VA_ARGS__})

static bool pairs(struct invocation *invocation, struct error *error)
{
	return set_fields(invocation, FIELDS(NULL), error);
}

static bool name_only(struct invocation *invocation, struct error *error)
{
	return set_fields(invocation, FIELDS("name", NULL), error);
}

static bool subsystem_port(struct invocation *invocation, struct error *error)
{
	return set_fields(invocation, FIELDS("nqn", "traddr", "trsvcid", NULL), error);
}

static bool name_and_role(struct invocation *invocation, struct error *error)
{
	return set_fields(invocation, FIELDS("name", "role", NULL), error);
}

static bool ddc_address(struct invocation *invocation, struct error *error)
{
	return set_fields(invocation, FIELDS("traddr", "trsvcid", NULL), error);
}

/* alias:NAME, or host: or subsystem: and then an NQN, KEY=VALUE pairs, or both, with commas. */
static bool read_member(json_t *member, const char *text, struct error *error)
{
	char *copy = mem_strdup(text), *rest = copy;
	const char *kind = strsep(&rest, ":");
	bool ok = rest && json_names_include("host subsystem alias", kind);

	if (!ok)
		error_format(error,
			     "'%s' is not a member; use host:NQN, subsystem:NQN or alias:NAME",
			     text);
	else if (strcmp(kind, "alias") == 0)
		json_object_set_new(member, kind, json_of_text(strsep(&rest, "")));
	else
		json_object_set_new(member, "role", json_string(kind));
	for (bool first = true; ok && rest; first = false) {
		const char *part = strsep(&rest, ",");

		if (first && !strchr(part, '='))
			json_object_set_new(member, "nqn", json_of_text(part));
		else
			ok = set_pair(member, part, error);
	}
	free(copy);
	return ok;
}

static bool read_members(struct invocation *invocation, json_t *members, struct error *error)
{
	size_t first = strstr(invocation->command->path, "$2") ? 2 : 1;

	for (size_t i = first; i < invocation->count; i++) {
		json_array_append_new(members, json_object());
		if (!read_member(json_array_get(members, i - first), invocation->arguments[i],
				 error))
			return false;
	}
	return true;
}

static bool members_object(struct invocation *invocation, struct error *error)
{
	invocation->body = json_pack("{s[]}", "members");
	if (invocation_option(invocation, "fabric-enforced"))
		json_object_set_new(invocation->body, "fabric_enforced", json_true());
	return read_members(invocation, json_object_get(invocation->body, "members"), error);
}

static bool members_array(struct invocation *invocation, struct error *error)
{
	invocation->body = json_array();
	return read_members(invocation, invocation->body, error);
}

static bool member_query(struct invocation *invocation, struct error *error)
{
	return read_member(invocation->query, invocation->arguments[2], error);
}

static bool second_as_number(struct invocation *invocation, const char *field)
{
	if (invocation->count < 2)
		return true;
	json_t *value = json_loads(invocation->arguments[1], JSON_DECODE_ANY, NULL);
	invocation->body =
		json_pack("{so}", field, value ? value : json_of_text(invocation->arguments[1]));
	return true;
}

static bool generation(struct invocation *invocation, struct error *error)
{
	return second_as_number(invocation, "generation");
}

static bool lease(struct invocation *invocation, struct error *error)
{
	return second_as_number(invocation, "ttl_seconds");
}

/* An empty group must not replace one that has zones. */
static bool empty_group(struct invocation *invocation, struct error *error)
{
	invocation->body = json_pack("{s[]}", "zones");
	invocation->create_only = true;
	return true;
}

static void print_token(const json_t *answer)
{
	print_line(stdout, "{token}", answer);
}

#define SUBSYSTEM "id nqn trtype traddr trsvcid source ncc symbolic_name"
#define DDC "id traddr trsvcid state owner entries last_pull last_error hint"
#define CONNECTION "cntlid node nqn ip genctr read_genctr events_enabled"
#define SUMMARY "name generation zone_count locked"
#define CONFIGURED SUMMARY " active differs_from_active"
#define LOCK_COLUMNS "name holder source interface expires originator"
#define READ "stale originator"
#define VIEW "stale ip dialled"
#define EDIT "originator lock-token if-match dry-run"
#define CHANGE "dry-run force preview"
#define ACTIVATION EDIT " force preview"
#define GROUP "/v1/zoning/config/$1"
#define ZONE GROUP "/zones/$2"
#define ACTIVE "/v1/zoning/active/$1"
#define ALIAS "/v1/zoning/aliases/$1"
#define LOCK "/v1/zoning/locks/$1"

const struct ctl_command ctl_commands[] = {
	{"status", "", "stale", "GET", "/v1/cluster", NULL, print_status, NULL,
	 "the nodes and their leader"},
	{"discover", "[ADDR[:PORT]]", NVME_HOST_OPTIONS, .run = discover_run,
	 .help = "read the Discovery log over NVMe/TCP, as a host would"},
	{"kickstart", "CDC[:PORT] [ADDR[:PORT]...]", NVME_TRANSPORT_OPTIONS " deregister",
	 .run = kickstart_run,
	 .help = "ask the CDC to pull from this machine, or from these ports"},
	{"register", "CDC[:PORT]", NVME_HOST_OPTIONS " nvmet deregister", .run = register_run,
	 .help = "push the subsystems of this machine's Linux target"},
	{"settings", "", "stale", "GET", "/v1/settings", NULL, print_fields, NULL,
	 "the cluster's settings"},
	{"settings set", "KEY=VALUE...", CHANGE, "PATCH", "/v1/settings", pairs, print_fields, NULL,
	 "change settings"},

	{"subsystems", "", "stale nqn search", "GET", "/v1/subsystems", NULL, NULL, SUBSYSTEM,
	 "registered subsystem ports"},
	{"subsystems add", "NQN ADDR PORT [KEY=VALUE...]", CHANGE " lax-nqn", "POST",
	 "/v1/subsystems", subsystem_port, NULL, SUBSYSTEM, "register a port"},
	{"subsystems load", "FILE", CHANGE " lax-nqn", "POST", "/v1/subsystems", document_prepare,
	 NULL, SUBSYSTEM, "register a JSON array of ports, atomically",
	 .explain = document_explain},
	{"subsystems remove", "ID", CHANGE, "DELETE", "/v1/subsystems/$1", NULL, NULL, NULL,
	 "remove a port"},
	{"hosts", "", "stale nqn search", "GET", "/v1/hosts", NULL, NULL,
	 "id nqn traddr source ncc entity_name symbolic_name", "registered and implicit hosts"},
	{"hosts remove", "ID", CHANGE, "DELETE", "/v1/hosts/$1", NULL, NULL, NULL,
	 "remove a host entry"},
	{"ddc", "", "stale", "GET", "/v1/ddcs", NULL, NULL, DDC, "the DDCs that are pulled"},
	{"ddc show", "ID", "stale", "GET", "/v1/ddcs/$1", NULL, print_fields, NULL,
	 "all about one"},
	{"ddc add", "ADDR PORT [KEY=VALUE...]", CHANGE, "POST", "/v1/ddcs", ddc_address, NULL, DDC,
	 "pull from a DDC, or change its options"},
	{"ddc remove", "ID", CHANGE, "DELETE", "/v1/ddcs/$1", NULL, NULL, NULL,
	 "remove a DDC and its entries"},
	{"connections", "", "stale", "GET", "/v1/connections", NULL, NULL, CONNECTION,
	 "the NVMe connections of all nodes"},
	{"delivery", "", "stale", "GET", "/v1/delivery", NULL, NULL, CONNECTION,
	 "connected hosts that have not read their latest page"},
	{"view", "HOST", VIEW, "GET", "/v1/view?host=$1", NULL, print_view, NULL,
	 "what a host sees, and through which zones"},
	{"explain", "HOST SUBSYSTEM", VIEW, "GET", "/v1/view?host=$1&subsystem=$2", NULL,
	 print_view, NULL, "why it sees a subsystem, or why not"},

	{"alias", "", "stale", "GET", "/v1/zoning/aliases", NULL, NULL, "name", "the aliases"},
	{"alias show", "NAME", "stale", "GET", ALIAS, NULL, print_zones, NULL,
	 "an alias's members"},
	{"alias set", "NAME MEMBER...", "if-match dry-run", "PUT", ALIAS, members_object,
	 print_zones, NULL, "create or replace an alias"},
	{"alias delete", "NAME", "if-match dry-run", "DELETE", ALIAS, NULL, NULL, NULL,
	 "delete an alias"},
	{"zonegroup", "", READ, "GET", "/v1/zoning/config", NULL, NULL, CONFIGURED " originator",
	 "the configured ZoneGroups"},
	{"zonegroup show", "GROUP", READ, "GET", GROUP, NULL, print_zones, NULL,
	 "a configured ZoneGroup's zones"},
	{"zonegroup create", "GROUP", EDIT, "PUT", GROUP, empty_group, NULL, CONFIGURED,
	 "create an empty ZoneGroup"},
	{"zonegroup put", "GROUP FILE", EDIT, "PUT", GROUP, document_prepare, NULL, CONFIGURED,
	 "create or replace a ZoneGroup from JSON", .explain = document_explain},
	{"zonegroup delete", "GROUP", EDIT, "DELETE", GROUP, NULL, NULL, NULL,
	 "delete a configured ZoneGroup"},
	{"zone set", "GROUP ZONE [MEMBER...]", EDIT " fabric-enforced", "PUT", ZONE, members_object,
	 NULL, CONFIGURED, "create or replace a zone"},
	{"zone add", "GROUP ZONE MEMBER...", EDIT, "POST", ZONE "/members", members_array, NULL,
	 CONFIGURED, "add members to a zone"},
	{"zone remove", "GROUP ZONE MEMBER", EDIT, "DELETE", ZONE "/members", member_query, NULL,
	 CONFIGURED, "remove a member from a zone"},
	{"zone delete", "GROUP ZONE", EDIT, "DELETE", ZONE, NULL, NULL, CONFIGURED,
	 "delete a zone"},
	{"diff", "GROUP", "originator lock-token", "POST", GROUP "/activate?dry_run=true", NULL,
	 NULL, NULL, "the paths that hosts would gain and lose by activating it"},
	{"activate", "GROUP", ACTIVATION, "POST", GROUP "/activate", NULL, NULL, SUMMARY,
	 "enforce a configured ZoneGroup"},
	{"deactivate", "GROUP", ACTIVATION, "DELETE", ACTIVE, NULL, NULL, NULL,
	 "stop enforcing it"},
	{"active", "", READ, "GET", "/v1/zoning/active", NULL, NULL, SUMMARY " originator",
	 "the active ZoneGroups"},
	{"active show", "GROUP", READ " generation", "GET", ACTIVE, NULL, print_zones, NULL,
	 "an active ZoneGroup's zones"},
	{"history", "GROUP", READ, "GET", ACTIVE "/history", NULL, NULL, "generation time actor",
	 "its earlier active generations"},
	{"rollback", "GROUP GENERATION", ACTIVATION, "POST", ACTIVE "/rollback", generation, NULL,
	 SUMMARY, "activate one of them again"},
	{"export", "", "stale", "GET", "/v1/plan", NULL, print_json, NULL,
	 "all that administrators have set, as JSON"},
	{"apply", "FILE", CHANGE " activate prune lock-token", "POST", "/v1/plan", document_prepare,
	 print_changes, NULL, "apply such a file, whole or not at all",
	 .explain = document_explain},
	{"csv export", "GROUP", READ, "GET", GROUP, NULL, csv_print, NULL,
	 "a configured ZoneGroup, one member a row"},
	{"csv import", "GROUP FILE", EDIT " lax-nqn", "PUT", GROUP, csv_prepare, NULL, CONFIGURED,
	 "create or replace it from such rows", .explain = csv_explain},
	{"nftables", "", "stale", "GET", "/v1/zoning/nftables", NULL, NULL, NULL,
	 "the Fabric Enforced zones as a ruleset"},
	{"lock", "", READ, "GET", "/v1/zoning/locks", NULL, NULL, LOCK_COLUMNS, "the locks"},
	{"lock take", "GROUP [SECONDS]", "originator", "POST", LOCK, lease, print_token, NULL,
	 "lock a ZoneGroup, and print the token"},
	{"lock renew", "GROUP [SECONDS]", "originator lock-token", "PUT", LOCK, lease, NULL,
	 LOCK_COLUMNS, "extend a lock"},
	{"lock release", "GROUP", "originator lock-token force", "DELETE", LOCK, NULL, NULL, NULL,
	 "release a lock, or with --force break it"},

	{"audit", "", "stale", "GET", "/v1/audit", NULL, NULL,
	 "id time actor source action target detail", "who changed what"},
	{"events", "", "after", "GET", "/v1/events", NULL, NULL, NULL, "follow the audit log"},
	{"node transfer", "[NAME]", "", "POST", "/v1/cluster/transfer", name_only, print_fields,
	 NULL, "move leadership"},
	{"node remove", "NAME", "", "DELETE", "/v1/cluster/nodes/$1", NULL, NULL, NULL,
	 "remove a node from the cluster"},
	{"node digest", "", "stale", "GET", "/v1/cluster/digest", NULL, print_fields, NULL,
	 "a hash of the endpoint's state"},
	{"node rotate-key", "", "", "POST", "/v1/cluster/key", NULL, NULL, NULL,
	 "change the cluster key on all nodes"},
	{"token", "", "stale", "GET", "/v1/tokens", NULL, NULL, "name role created expires",
	 "the API tokens"},
	{"token add", "NAME ROLE [ttl_seconds=N]", "", "POST", "/v1/tokens", name_and_role,
	 print_token, NULL, "print a new token; ROLE is viewer, zoning or admin"},
	{"token revoke", "NAME", "", "DELETE", "/v1/tokens/$1", NULL, NULL, NULL, "revoke a token"},
	{"credentials", "", "stale", "GET", "/v1/credentials", NULL, NULL, "nqn keys tls_compat",
	 "the NQNs that have keys"},
	{"credentials set", "NQN FILE", CHANGE, "PUT", "/v1/credentials/$1", document_prepare, NULL,
	 NULL, "replace its keys from JSON", .explain = document_explain},
	{"credentials delete", "NQN", CHANGE, "DELETE", "/v1/credentials/$1", NULL, NULL, NULL,
	 "remove its keys"},
	{"backup", "FILE", "stale", .run = backup_run, .help = "save the state to a file"},
	{"drill", "", "", .run = drill_run,
	 .help = "move leadership through every node, and report the gaps"},
	{NULL},
};
