/* The table of cdcctl's commands, and how each turns its arguments into a request. */
#include "cdcctl/admin/csv.h"
#include "cdcctl/admin/settings.h"
#include "cdcctl/base/command.h"
#include "cdcctl/base/document.h"
#include "cdcctl/base/nvme_client.h"
#include "cdcctl/base/show.h"

#define TEXT_FIELDS "nqn traddr trsvcid symbolic_name tsas ip data id"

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
	const char *usage = invocation->command->arguments;

	invocation->body = json_object();
	for (size_t i = 0; i < invocation->count; i++) {
		size_t len = strcspn(usage, " ");

		if (!*names && !set_pair(invocation->body, invocation->arguments[i], error))
			return false;
		if (!*names)
			continue;
		json_object_set_new(invocation->labels, *names, json_stringn(usage, len));
		json_object_set_new(invocation->body, *names++,
				    json_of_text(invocation->arguments[i]));
		usage += len + strspn(usage + len, " ");
	}
	return true;
}

#define FIELDS(...) ((const char *const[]){__VA_ARGS__})

static bool settings_pairs(struct invocation *invocation, struct error *error)
{
	return set_fields(invocation, FIELDS(NULL), error) &&
	       settings_edit_lists(invocation, error);
}

static bool later_pairs(struct invocation *invocation, struct error *error)
{
	bool ok = set_fields(invocation, FIELDS("nqn", NULL), error);

	json_object_del(invocation->body, "nqn");
	return ok;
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

static bool drain_address(struct invocation *invocation, struct error *error)
{
	return set_fields(invocation, FIELDS("address", NULL), error);
}

static bool old_and_new(struct invocation *invocation, struct error *error)
{
	return set_fields(invocation, FIELDS("old", "new", NULL), error);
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

static bool check_member(const json_t *member, const char *text, struct error *error)
{
	const char *nqn = json_string_value(json_object_get(member, "nqn"));

	return !nqn || document_doubt_nqn(nqn, error) != NQN_MISTAKEN ||
	       FAIL_IN(error, "'%s': ", text);
}

static bool read_members(struct invocation *invocation, json_t *members, struct error *error)
{
	size_t first = strstr(invocation->command->path, "$2") ? 2 : 1;
	char field[32];

	for (size_t i = first; i < invocation->count; i++) {
		const char *text = invocation->arguments[i];
		json_t *member = json_object();

		json_array_append_new(members, member);
		snprintf(field, sizeof(field), "members[%zu]", i - first);
		json_object_set_new(invocation->labels, field, json_sprintf("'%s'", text));
		if (!read_member(member, text, error) || !check_member(member, text, error))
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
	return read_member(invocation->query, invocation->arguments[invocation->count - 1], error);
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

static bool for_good(struct invocation *invocation, struct error *error)
{
	generation(invocation, error);
	if (!invocation->body)
		invocation->body = json_object();
	json_object_set_new(invocation->body, "configured", json_true());
	return true;
}

static bool last_as_name(struct invocation *invocation, struct error *error)
{
	invocation->body = json_pack("{so}", "name",
				     json_of_text(invocation->arguments[invocation->count - 1]));
	return true;
}

static bool nqn_or_alias(struct invocation *invocation, struct error *error)
{
	const char *text = invocation->arguments[0], *colon = strchr(text, ':');
	bool alias = strncmp(text, "alias:", 6) == 0;
	bool prefixed =
		alias || strncmp(text, "host:", 5) == 0 || strncmp(text, "subsystem:", 10) == 0;

	json_object_set_new(invocation->query, alias ? "alias" : "nqn",
			    json_of_text(prefixed ? colon + 1 : text));
	return true;
}

static bool diff_or_preview(struct invocation *invocation, struct error *error)
{
	static const struct ctl_command between = {
		"diff", "", "", "GET", "/v1/zoning/active/$1/diff", NULL, show_difference};

	for (size_t i = 1; i < invocation->count; i++) {
		json_object_set_new(invocation->query, i == 1 ? "from" : "to",
				    json_of_text(invocation->arguments[i]));
		invocation->command = &between;
	}
	return true;
}

/* Who asks about a host or a subsystem wants to see the paths. */
static bool audit_in_brief_or_full(struct invocation *invocation, struct error *error)
{
	static const struct ctl_command full = {"audit",	   "", "", "GET", "/v1/audit", NULL,
						show_audit_details};

	if (invocation_option(invocation, "host") || invocation_option(invocation, "subsystem") ||
	    invocation_option(invocation, "nqn"))
		invocation->command = &full;
	return true;
}

static bool fail_as_not_found(struct invocation *invocation, struct error *error, const char *why)
{
	invocation->client.refusal = 404;
	return FAIL(error, "%s", why);
}

static bool host_exists(struct invocation *invocation, const json_t *view, struct error *error)
{
	return invocation_option(invocation, "json") ||
	       !json_is_false(json_object_get(view, "known")) ||
	       json_array_size(json_object_get(view, "zones")) ||
	       json_array_size(json_object_get(view, "items")) ||
	       !json_is_true(json_object_get(view, "zoning_enabled")) ||
	       fail_as_not_found(invocation, error,
				 "no host of that name has been seen, and no active zone has it");
}

static bool subsystem_exists(struct invocation *invocation, const json_t *answer,
			     struct error *error)
{
	return json_is_true(json_object_get(answer, "registered")) ||
	       fail_as_not_found(invocation, error, "no subsystem of that name is registered");
}

/* Or a misspelt name would look like a quiet host. */
static bool names_exist(struct invocation *invocation, const json_t *answer, struct error *error)
{
	const char *unknown =
		json_string_value(json_array_get(json_object_get(answer, "unknown"), 0));

	if (!unknown || invocation_option(invocation, "json"))
		return true;
	invocation->client.refusal = 404;
	return FAIL(error, "no host or subsystem '%s' is known, and no record has it", unknown);
}

static bool host_or_subsystem(struct invocation *invocation, struct error *error)
{
	if (invocation->count)
		json_object_set_new(invocation->query, "host",
				    json_of_text(invocation->arguments[0]));
	return invocation->count || invocation_option(invocation, "subsystem") ||
	       FAIL(error, "name a host, or give --subsystem");
}

static bool is_healthy(struct invocation *invocation, const json_t *diagnosis, struct error *error)
{
	const char *worst = json_string_value(json_object_get(
		json_array_get(json_object_get(diagnosis, "items"), 0), "severity"));

	return !worst || strcmp(worst, "error") != 0 || FAIL(error, "there are errors");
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

#define SUBSYSTEM "id =nqn trtype traddr trsvcid source ncc symbolic_name name enforcement warning"
#define DDC "id traddr trsvcid state owner entries last_pull last_error hint"
#define CONNECTION                                                                                 \
	"cntlid node =nqn ip genctr read_genctr events_enabled name stale_nodes connected_since "  \
	"last_seen"
#define SUMMARY "name generation zone_count locked"
#define CONFIGURED SUMMARY " active differs_from_active"
#define LOCK_COLUMNS "name holder source interface expires originator"
#define READ "stale originator"
#define VIEW "stale ip dialled"
#define TERMS "dry-run preview comment yes for-review emergency"
#define CHANGE TERMS " force"
#define ALIAS_EDIT TERMS " lock-token if-match"
#define EDIT ALIAS_EDIT " originator"
#define ACTIVATION EDIT " force"
#define ZONE_EDIT ACTIVATION " activate"
#define DRAIN "address entries since actor comment"
#define SURVEY                                                                                     \
	"hosts source nqn hdr-digest data-digest tls tls-key tls-identity-v0 tls-compat "          \
	"dhchap-secret dhchap-ctrl-secret"
#define AUDIT "stale since until actor action target nqn host ip subsystem"
#define AGENT                                                                                      \
	NVME_HOST_OPTIONS                                                                          \
	" nvmet spdk state-dir enforce adopt exclusive close-open grace revoke-max"
#define GROUP "/v1/zoning/config/$1"
#define ZONE GROUP "/zones/$2"
#define ACTIVE "/v1/zoning/active/$1"
#define ALIAS "/v1/zoning/aliases/$1"
#define LOCK "/v1/zoning/locks/$1"

const struct ctl_command ctl_commands[] = {
	{"status", "", "stale", "GET", "/v1/cluster", NULL, show_status, NULL,
	 "the nodes and their leader"},
	{"discover", "[ADDR[:PORT]]", NVME_HOST_OPTIONS, .run = discover_run, .anonymous = true,
	 .help = "read the Discovery log over NVMe/TCP, as a host would"},
	{"kickstart", "CDC[:PORT] [ADDR[:PORT]...]", NVME_TRANSPORT_OPTIONS " deregister",
	 .run = kickstart_run, .anonymous = true,
	 .help = "ask the CDC to pull from this machine, or from these ports"},
	{"register", "CDC[:PORT]", NVME_HOST_OPTIONS " nvmet spdk deregister", .run = register_run,
	 .anonymous = true, .help = "push the subsystems of this machine's target, once"},
	{"agent", "CDC[,CDC]", AGENT " dry-run", .run = agent_run, .anonymous = true,
	 .help = "keep this machine's target registered, and enforce the zones on it"},
	{"agent export", "GROUP [CDC[,CDC]]", NVME_HOST_OPTIONS " nvmet spdk",
	 .run = agent_export_run, .anonymous = true,
	 .help = "print the target's allowed hosts, but for that CDC, as a plan"},
	{"agent hold", "CDC[,CDC]", AGENT, .run = agent_hold_run, .anonymous = true,
	 .help = "before the target starts: keep its TCP ports silent"},
	{"agent restore", "CDC[,CDC]", AGENT, .run = agent_restore_run, .anonymous = true,
	 .help = "after that: put the agent's lists back, and open the ports"},
	{"agent forget", "NQN", "state-dir", .run = agent_forget_run, .anonymous = true,
	 .help = "make a stopped agent forget a host or a subsystem, with its keys"},
	{"registrants", "", "stale waiting", "GET", "/v1/registrants", NULL, show_registrants, NULL,
	 "who has registered, zoned or run an agent, and what waits", .literal = true},
	{"registrants show", "NQN", "stale", "GET", "/v1/registrants/$1", NULL, show_registrants,
	 NULL, "one of them, with each path that waits", .literal = true},
	{"registrants approve", "NQN", CHANGE, "POST", "/v1/registrants/$1/approve", NULL, NULL,
	 NULL, "admit it, with all of its that waits"},
	{"registrants revoke", "NQN", CHANGE, "DELETE", "/v1/registrants/$1/approve", NULL, NULL,
	 NULL, "take that approval back"},
	{"agents", "", "stale", "GET", "/v1/agents", NULL, NULL,
	 "nqn target enforce connected enforced pending drifted open unenforced",
	 "the agents, and their subsystems by state"},
	{"agents show", "NQN", "stale", "GET", "/v1/agents/$1", NULL, show_agent, NULL,
	 "one agent, and each host by which its lists differ from the zones"},
	{"agents approve", "NQN [id=ID]", "", "POST", "/v1/agents/$1/approve", later_pairs, NULL,
	 NULL, "let it make the changes that wait"},
	{"agents remove", "NQN", "", "DELETE", "/v1/agents/$1", NULL, NULL, NULL,
	 "forget an agent that is gone"},
	{"settings", "", "stale", "GET", "/v1/settings", NULL, print_fields, NULL,
	 "the cluster's settings"},
	{"settings set", "KEY=VALUE...", CHANGE " if-match", "PATCH", "/v1/settings",
	 settings_pairs, print_fields, NULL,
	 "change settings; KEY+=ITEM and KEY-=ITEM edit a list"},

	{"subsystems", "", "stale nqn search flagged", "GET", "/v1/subsystems", NULL, NULL,
	 SUBSYSTEM, "registered subsystem ports"},
	{"subsystems add", "NQN ADDR PORT [KEY=VALUE...]", CHANGE " lax-nqn", "POST",
	 "/v1/subsystems", subsystem_port, NULL, SUBSYSTEM, "register a port"},
	{"subsystems load", "FILE", CHANGE " lax-nqn", "POST", "/v1/subsystems", document_prepare,
	 NULL, SUBSYSTEM, "register a JSON array of ports, atomically",
	 .explain = document_explain},
	{"subsystems approve", "ID", CHANGE, "POST", "/v1/subsystems/$1/approve", NULL, NULL,
	 SUBSYSTEM, "vouch for a port whose NQN or address another registrant holds"},
	{"subsystems remove", "ID", CHANGE, "DELETE", "/v1/subsystems/$1", NULL, NULL, NULL,
	 "remove a port"},
	{"drains", "", "stale", "GET", "/v1/drains", NULL, NULL, DRAIN,
	 "the addresses and ports that no page shows"},
	{"drain", "ADDR[:PORT]", CHANGE, "POST", "/v1/drains", drain_address, NULL, DRAIN,
	 "hide an address or a port from every page, for maintenance"},
	{"undrain", "ADDR[:PORT]", CHANGE, "DELETE", "/v1/drains/$1", NULL, NULL, NULL,
	 "show it again"},
	{"hosts", "", "stale nqn search unzoned", "GET", "/v1/hosts", NULL, NULL,
	 "id =nqn traddr source ncc entity_name symbolic_name name connected_since last_seen",
	 "registered and implicit hosts"},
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
	{"view", "HOST", VIEW, "GET", "/v1/view?host=$1", NULL, show_view, NULL,
	 "what a host sees, and through which zones", .judge = host_exists},
	{"explain", "HOST SUBSYSTEM", VIEW, "GET", "/v1/view?host=$1&subsystem=$2", NULL, show_view,
	 NULL, "why it sees a subsystem, or why not", .judge = host_exists},
	{"who-sees", "SUBSYSTEM", "stale", "GET", "/v1/who-sees?subsystem=$1", NULL, show_who_sees,
	 NULL, "the hosts that see a subsystem", .judge = subsystem_exists},
	{"where-used", "NQN|alias:NAME", "stale", "GET", "/v1/where-used", nqn_or_alias, NULL,
	 "kind name group active alias", "the zones, aliases and settings that have it"},
	{"doctor", "", "", "GET", "/v1/doctor", NULL, show_doctor, NULL,
	 "what is wrong or risky, and its cure", .judge = is_healthy},

	{"names", "", "stale", "GET", "/v1/names", NULL, NULL, "name source =nqn",
	 "the names that stand for NQNs", .literal = true},
	{"names set", "NQN NAME", TERMS, "PUT", "/v1/names/$1", last_as_name, NULL, NULL,
	 "name a host or a subsystem", .literal = true},
	{"names delete", "NQN", TERMS, "DELETE", "/v1/names/$1", NULL, NULL, NULL,
	 "take such a name back"},

	{"alias", "", "stale", "GET", "/v1/zoning/aliases", NULL, NULL, "name", "the aliases"},
	{"alias show", "NAME", "stale", "GET", ALIAS, NULL, show_zones, NULL, "an alias's members"},
	{"alias set", "NAME MEMBER...", ALIAS_EDIT, "PUT", ALIAS, members_object, show_zones, NULL,
	 "create or replace an alias"},
	{"alias add", "NAME MEMBER...", ALIAS_EDIT, "POST", ALIAS "/members", members_array, NULL,
	 NULL, "add members to an alias"},
	{"alias remove", "NAME MEMBER", ALIAS_EDIT, "DELETE", ALIAS "/members", member_query, NULL,
	 NULL, "remove a member from an alias"},
	{"alias history", "NAME", "stale", "GET", ALIAS "/history", NULL, show_audit_details, NULL,
	 "who changed an alias, and how"},
	{"alias delete", "NAME", ALIAS_EDIT, "DELETE", ALIAS, NULL, NULL, NULL, "delete an alias"},
	{"zonegroup", "", READ, "GET", "/v1/zoning/config", NULL, NULL, CONFIGURED " originator",
	 "the configured ZoneGroups"},
	{"zonegroup show", "GROUP", READ, "GET", GROUP, NULL, show_zones, NULL,
	 "a configured ZoneGroup's zones"},
	{"zonegroup create", "GROUP", EDIT, "PUT", GROUP, empty_group, NULL, CONFIGURED,
	 "create an empty ZoneGroup"},
	{"zonegroup put", "GROUP FILE", ZONE_EDIT, "PUT", GROUP, document_prepare, NULL, CONFIGURED,
	 "create or replace a ZoneGroup from JSON", .explain = document_explain},
	{"zonegroup delete", "GROUP", EDIT, "DELETE", GROUP, NULL, NULL, NULL,
	 "delete a configured ZoneGroup"},
	{"zone show", "GROUP ZONE", READ, "GET", ZONE, NULL, show_zones, NULL,
	 "a configured zone's members"},
	{"zone set", "GROUP ZONE [MEMBER...]", ZONE_EDIT " fabric-enforced", "PUT", ZONE,
	 members_object, NULL, CONFIGURED, "create or replace a zone"},
	{"zone add", "GROUP ZONE MEMBER...", ZONE_EDIT, "POST", ZONE "/members", members_array,
	 NULL, CONFIGURED, "add members to a zone"},
	{"zone remove", "GROUP ZONE MEMBER", ZONE_EDIT, "DELETE", ZONE "/members", member_query,
	 NULL, CONFIGURED, "remove a member from a zone"},
	{"zone rename", "GROUP ZONE NAME", ZONE_EDIT, "POST", ZONE "/rename", last_as_name, NULL,
	 CONFIGURED, "rename a zone"},
	{"zone clone", "GROUP ZONE NAME", ZONE_EDIT, "POST", ZONE "/clone", last_as_name, NULL,
	 CONFIGURED, "copy a zone"},
	{"zone delete", "GROUP ZONE", ZONE_EDIT, "DELETE", ZONE, NULL, NULL, CONFIGURED,
	 "delete a zone"},
	{"diff", "GROUP [FROM [TO]]", "originator lock-token", "POST",
	 GROUP "/activate?dry_run=true", diff_or_preview, NULL, NULL,
	 "what activating it would do; or how generations differ"},
	{"discard", "GROUP", EDIT, "POST", GROUP "/discard", NULL, NULL, CONFIGURED,
	 "take back its edits that are not active, aliases too"},
	{"activate", "GROUP", ACTIVATION, "POST", GROUP "/activate", NULL, NULL, SUMMARY,
	 "enforce a configured ZoneGroup"},
	{"deactivate", "GROUP", ACTIVATION, "DELETE", ACTIVE, NULL, NULL, NULL,
	 "stop enforcing it"},
	{"active", "", READ, "GET", "/v1/zoning/active", NULL, NULL, SUMMARY " originator",
	 "the active ZoneGroups"},
	{"active show", "GROUP", READ " generation", "GET", ACTIVE, NULL, show_zones, NULL,
	 "an active ZoneGroup's zones"},
	{"history", "GROUP", READ, "GET", ACTIVE "/history", NULL, NULL,
	 "generation time actor rolled_back_to comment", "its earlier active generations"},
	{"rollback", "GROUP GENERATION", ACTIVATION, "POST", ACTIVE "/rollback", generation, NULL,
	 SUMMARY, "activate one of them again, and keep the edits"},
	{"undo", "GROUP [GENERATION]", ACTIVATION, "POST", ACTIVE "/rollback", for_good, NULL,
	 SUMMARY, "roll back for good, by default to the generation before"},
	{"replace", "OLD NEW", CHANGE " lax-nqn lock-token", "POST", "/v1/zoning/replace",
	 old_and_new, NULL, NULL, "put one NQN in another's place everywhere, at once"},
	{"adopt", "GROUP ADDR[:PORT]...", SURVEY, .run = adopt_run,
	 .help = "print the plan that gives the --hosts what those arrays give them"},
	{"compare", "ADDR[:PORT]...", SURVEY, .run = compare_run,
	 .help = "list where those arrays and the CDC give the --hosts different paths"},
	{"reviews", "", "stale all", "GET", "/v1/reviews", NULL, NULL,
	 "id state author created paths_gained paths_lost summary comment",
	 "the changes that wait for approval", .literal = true},
	{"reviews show", "ID", "stale", "GET", "/v1/reviews/$1", NULL, show_review, NULL,
	 "one of them, with all that it would do"},
	{"reviews approve", "ID", "preview comment", "POST", "/v1/reviews/$1/approve", NULL,
	 show_review, NULL, "make another person's change, as it is shown"},
	{"reviews reject", "ID", "comment", "POST", "/v1/reviews/$1/reject", NULL, show_review,
	 NULL, "turn it down"},
	{"reviews withdraw", "ID", "comment", "DELETE", "/v1/reviews/$1", NULL, NULL, NULL,
	 "take your own back"},
	{"export", "", "stale", "GET", "/v1/plan", NULL, print_json, NULL,
	 "all that administrators have set, as JSON", .literal = true},
	{"apply", "FILE", CHANGE " activate prune lock-token", "POST", "/v1/plan", document_prepare,
	 show_changes, NULL, "apply such a file, whole or not at all", .explain = document_explain},
	{"csv export", "GROUP", READ, "GET", GROUP, NULL, csv_print, NULL,
	 "a configured ZoneGroup, one member a row", .literal = true},
	{"csv import", "GROUP FILE", ZONE_EDIT " lax-nqn", "PUT", GROUP, csv_prepare, NULL,
	 CONFIGURED, "create or replace it from such rows", .explain = csv_explain},
	{"nftables", "", "stale", "GET", "/v1/zoning/nftables", NULL, NULL, NULL,
	 "the Fabric Enforced zones as a ruleset"},
	{"lock", "", READ, "GET", "/v1/zoning/locks", NULL, NULL, LOCK_COLUMNS, "the locks"},
	{"lock take", "GROUP [SECONDS]", "originator", "POST", LOCK, lease, print_token, NULL,
	 "lock a ZoneGroup, and print the token"},
	{"lock renew", "GROUP [SECONDS]", "originator lock-token", "PUT", LOCK, lease, NULL,
	 LOCK_COLUMNS, "extend a lock"},
	{"lock release", "GROUP", "originator lock-token force", "DELETE", LOCK, NULL, NULL, NULL,
	 "release a lock, or with --force break it"},

	{"audit", "", AUDIT, "GET", "/v1/audit", audit_in_brief_or_full, show_audit, NULL,
	 "who changed what, when and why"},
	{"audit show", "ID", "stale", "GET", "/v1/audit/$1", NULL, show_audit_details, NULL,
	 "one record, with all its edits and paths"},
	{"timeline", "[HOST]", "stale since until ip subsystem", "GET", "/v1/timeline",
	 host_or_subsystem, show_timeline, NULL, "what happened to a host or a subsystem, and why",
	 .judge = names_exist},
	{"reach", "DAY", "stale host ip subsystem", "GET", "/v1/reach?day=$1", NULL, NULL, NULL,
	 "who could reach what on that day, as CSV"},
	{"events", "", "after", "GET", "/v1/events", NULL, NULL, NULL, "follow the audit log"},
	{"node transfer", "[NAME]", "", "POST", "/v1/cluster/transfer", name_only, print_fields,
	 NULL, "move leadership"},
	{"node remove", "NAME", "", "DELETE", "/v1/cluster/nodes/$1", NULL, NULL, NULL,
	 "remove a node from the cluster"},
	{"node digest", "", "stale", "GET", "/v1/cluster/digest", NULL, print_fields, NULL,
	 "a hash of the endpoint's state"},
	{"node rotate-key", "", "", "POST", "/v1/cluster/key", NULL, NULL, NULL,
	 "change the cluster key on all nodes"},
	{"login", "NAME", "", .run = login_run, .anonymous = true,
	 .help = "sign in through the directory; asks for the password"},
	{"logout", "", "", .run = logout_run, .anonymous = true, .help = "end that sign-in"},
	{"whoami", "", "", "GET", "/v1/whoami", NULL, print_fields, NULL, "the token in use"},
	{"token", "", "stale", "GET", "/v1/tokens", NULL, NULL,
	 "name role created expires zonegroups subsystems counts_as", "the API tokens"},
	{"token add", "NAME ROLE [KEY=VALUE...]", "", "POST", "/v1/tokens", name_and_role,
	 print_token, NULL, "print a new token; ROLE is viewer, editor, zoning or admin"},
	{"token vouch", "NAME", "", "POST", "/v1/tokens/$1/vouch", NULL, NULL, NULL,
	 "say that a token is not its maker's own"},
	{"token revoke", "NAME", "", "DELETE", "/v1/tokens/$1", NULL, NULL, NULL, "revoke a token"},
	{"credentials", "", "stale", "GET", "/v1/credentials", NULL, NULL,
	 "=nqn keys tls_compat name", "the NQNs that have keys"},
	{"credentials set", "NQN FILE", CHANGE, "PUT", "/v1/credentials/$1", document_prepare, NULL,
	 NULL, "replace its keys from JSON", .explain = document_explain},
	{"credentials delete", "NQN", CHANGE, "DELETE", "/v1/credentials/$1", NULL, NULL, NULL,
	 "remove its keys"},
	{"backup", "FILE", "stale", .run = backup_run, .help = "save the state to a file"},
	{"support-bundle", "FILE", "host subsystem", .run = bundle_run,
	 .help = "save a tar file for support, from all nodes, with no secret"},
	{"drill", "", "", .run = drill_run,
	 .help = "move leadership through every node, and report the gaps"},
	{NULL},
};
