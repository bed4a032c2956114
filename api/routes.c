#include "api/routes.h"

#include "api/routes/handlers.h"
#include "common/json.h"

#define LIST "stale limit cursor"
#define GROUP "/v1/zoning/config/{name}"
#define ZONE GROUP "/zones/{zone}"
#define ACTIVE "/v1/zoning/active/{name}"
#define ALIAS "/v1/zoning/aliases/{name}"
#define LOCK "/v1/zoning/locks/{name}"
#define EDIT "originator Lock-Token If-Match"
#define ENACT EDIT " dry_run force"

const struct route routes[] = {
	{"GET", "/", ACCESS_PUBLIC, console_get, "", NULL, "text/html", "The web console"},
	{"GET", "/console/{file}", ACCESS_PUBLIC, console_get, "", NULL, "*/*",
	 "Its scripts and styles"},
	{"GET", "/healthz", ACCESS_PUBLIC, health_alive, "", NULL, "Health",
	 "Whether the process runs"},
	{"GET", "/readyz", ACCESS_PUBLIC, health_ready, "", NULL, "Health",
	 "Whether the node has caught up and is in touch with a leader"},
	{"GET", "/servingz", ACCESS_PUBLIC, health_serving, "", NULL, "Health",
	 "Whether the node gives hosts pages, with or without a quorum"},
	{"GET", "/metrics", ACCESS_PUBLIC, metrics_get, "", NULL, "text/plain",
	 "Metrics for Prometheus"},
	{"GET", "/v1/openapi.json", ACCESS_PUBLIC, openapi_get, "", NULL, "OpenApi",
	 "This document"},

	{"GET", "/v1/cluster", ACCESS_VIEWER, members_get, "stale", NULL, "Cluster",
	 "The nodes and their leader"},
	{"POST", "/v1/cluster/transfer", ACCESS_ADMIN, members_transfer, "", "?Transfer", "Leader",
	 "Move leadership"},
	{"DELETE", "/v1/cluster/nodes/{name}", ACCESS_ADMIN, members_remove, "", NULL, NULL,
	 "Remove a node"},
	{"GET", "/v1/cluster/digest", ACCESS_VIEWER, backup_digest, "stale", NULL, "Digest",
	 "A hash of this node's state, to compare with the others'"},
	{"GET", "/v1/backup", ACCESS_ADMIN, backup_get, "stale", NULL, "application/vnd.sqlite3",
	 "A consistent copy of the state"},
	{"GET", "/v1/settings", ACCESS_VIEWER, settings_get, "stale", NULL, "Settings",
	 "The cluster's settings"},
	{"PATCH", "/v1/settings", ACCESS_ADMIN, settings_patch, "dry_run force", "SettingsPatch",
	 "SettingsOrPreview", "Change settings"},

	{"GET", "/v1/whoami", ACCESS_VIEWER, access_whoami, "", NULL, "Token",
	 "The token that was sent"},
	{"GET", "/v1/tokens", ACCESS_ADMIN, access_list_tokens, LIST, NULL, "[Token", "The tokens"},
	{"POST", "/v1/tokens", ACCESS_ADMIN, access_add_token, "", "NewToken", "Token",
	 "Make a token; only this answer has its secret"},
	{"DELETE", "/v1/tokens/{name}", ACCESS_ADMIN, access_revoke_token, "", NULL, NULL,
	 "Revoke a token"},
	{"GET", "/v1/credentials", ACCESS_ADMIN, access_list_credentials, LIST, NULL, "[Credential",
	 "The NQNs that have keys"},
	{"PUT", "/v1/credentials/{nqn}", ACCESS_ADMIN, access_set_credentials, "", "Keys", NULL,
	 "Replace all keys of an NQN, which ends its connections"},
	{"DELETE", "/v1/credentials/{nqn}", ACCESS_ADMIN, access_set_credentials, "", NULL, NULL,
	 "Remove the keys of an NQN"},
	{"POST", "/v1/cluster/key", ACCESS_ADMIN, access_rotate_key, "", NULL, NULL,
	 "Begin to change the cluster key"},

	{"GET", "/v1/subsystems", ACCESS_VIEWER, entries_list_subsystems, LIST " nqn search", NULL,
	 "[Subsystem", "Registered subsystem ports"},
	{"POST", "/v1/subsystems", ACCESS_ADMIN, entries_post, "lax_nqn", "NewSubsystems",
	 "Subsystems", "Register one subsystem port, or an array of them atomically"},
	{"GET", "/v1/subsystems/{id}", ACCESS_VIEWER, entries_get_subsystem, "stale", NULL,
	 "Subsystem", "One subsystem port"},
	{"DELETE", "/v1/subsystems/{id}", ACCESS_ADMIN, entries_delete_subsystem, "", NULL, NULL,
	 "Remove a subsystem port, whoever registered it"},
	{"GET", "/v1/hosts", ACCESS_VIEWER, entries_list_hosts, LIST " nqn search cloned", NULL,
	 "[Host", "Registered and implicit hosts"},
	{"DELETE", "/v1/hosts/{id}", ACCESS_ADMIN, entries_delete_host, "", NULL, NULL,
	 "Remove a host entry"},
	{"GET", "/v1/ddcs", ACCESS_VIEWER, ddcs_list, LIST, NULL, "[Ddc",
	 "The DDCs that are pulled"},
	{"POST", "/v1/ddcs", ACCESS_ADMIN, ddcs_post, "", "NewDdc", "Ddc",
	 "Pull from a DDC; for a known address, set its options and pull again"},
	{"GET", "/v1/ddcs/{id}", ACCESS_VIEWER, ddcs_get, "stale", NULL, "Ddc", "One DDC"},
	{"DELETE", "/v1/ddcs/{id}", ACCESS_ADMIN, ddcs_delete, "", NULL, NULL,
	 "Stop pulling from a DDC, and remove its entries"},
	{"GET", "/v1/connections", ACCESS_VIEWER, delivery_connections, LIST, NULL, "Connections",
	 "The NVMe connections of all nodes"},
	{"GET", "/v1/delivery", ACCESS_VIEWER, delivery_pending, LIST, NULL, "Connections",
	 "Connected hosts that have not read their latest page"},
	{"GET", "/v1/view", ACCESS_VIEWER, explain_view, LIST " host ip dialled subsystem", NULL,
	 "View", "What a host sees and through which zones; or why it does not see a subsystem"},

	{"GET", "/v1/zoning/aliases", ACCESS_VIEWER, zones_list_aliases, LIST, NULL, "[Alias",
	 "The aliases"},
	{"GET", ALIAS, ACCESS_VIEWER, zones_get_alias, "stale", NULL, "Alias", "One alias"},
	{"PUT", ALIAS, ACCESS_ZONING, zones_put_alias, "If-Match If-None-Match", "Alias", "Alias",
	 "Create or replace an alias"},
	{"DELETE", ALIAS, ACCESS_ZONING, zones_delete_alias, "If-Match", NULL, NULL,
	 "Delete an alias that no ZoneGroup uses"},

	{"GET", "/v1/zoning/config", ACCESS_VIEWER, zones_list_config, LIST " originator", NULL,
	 "[ZoneGroupSummary", "The ZoneGroups in ZoneDBConfig"},
	{"GET", GROUP, ACCESS_VIEWER, zones_get_config, "stale originator", NULL, "ZoneGroup",
	 "A configured ZoneGroup"},
	{"PUT", GROUP, ACCESS_ZONING, zones_put_group, EDIT " If-None-Match", "NewZoneGroup",
	 "ZoneGroupSummary", "Create or replace a configured ZoneGroup"},
	{"DELETE", GROUP, ACCESS_ZONING, zones_delete_group, EDIT, NULL, NULL,
	 "Delete a configured ZoneGroup; its active copy stays"},
	{"GET", ZONE, ACCESS_VIEWER, zones_get_zone, "stale originator", NULL, "Zone", "One zone"},
	{"PUT", ZONE, ACCESS_ZONING, zones_put_zone, EDIT, "Zone", "ZoneGroupSummary",
	 "Create or replace one zone"},
	{"DELETE", ZONE, ACCESS_ZONING, zones_delete_zone, EDIT, NULL, "ZoneGroupSummary",
	 "Delete one zone"},
	{"POST", ZONE "/members", ACCESS_ZONING, zones_add_members, EDIT, "Members",
	 "ZoneGroupSummary", "Add a member, or an array of them"},
	{"DELETE", ZONE "/members", ACCESS_ZONING, zones_remove_member,
	 EDIT " alias role nqn ip protocol port portid adrfam", NULL, "ZoneGroupSummary",
	 "Remove the member with exactly these fields"},
	{"POST", GROUP "/activate", ACCESS_ZONING, zones_activate, ENACT, NULL, "SummaryOrPreview",
	 "Resolve the aliases and make this the active copy"},

	{"GET", "/v1/zoning/active", ACCESS_VIEWER, zones_list_active, LIST " originator", NULL,
	 "[ZoneGroupSummary", "The ZoneGroups in ZoneDBActive"},
	{"GET", ACTIVE, ACCESS_VIEWER, zones_get_active, "stale originator generation", NULL,
	 "ZoneGroup", "An active ZoneGroup, or an earlier generation of it"},
	{"DELETE", ACTIVE, ACCESS_ZONING, zones_deactivate, ENACT, NULL, "?Preview",
	 "Deactivate a ZoneGroup"},
	{"GET", ACTIVE "/history", ACCESS_VIEWER, zones_history, "stale originator", NULL,
	 "[Generation", "The generations that a rollback can return to"},
	{"POST", ACTIVE "/rollback", ACCESS_ZONING, zones_roll_back, ENACT, "Rollback",
	 "SummaryOrPreview", "Activate an earlier generation again"},

	{"GET", "/v1/zoning/locks", ACCESS_VIEWER, zones_list_locks, LIST " originator", NULL,
	 "[Lock", "The locks that are held"},
	{"GET", LOCK, ACCESS_VIEWER, zones_get_lock, "stale originator", NULL, "Lock",
	 "The lock on a ZoneGroup"},
	{"POST", LOCK, ACCESS_ZONING, zones_lock, "originator", "?Lease", "Lock",
	 "Take the lock; only this answer has its token"},
	{"PUT", LOCK, ACCESS_ZONING, zones_renew, "originator Lock-Token", "?Lease", "Lock",
	 "Renew the lock"},
	{"DELETE", LOCK, ACCESS_ZONING, zones_unlock, "originator Lock-Token force", NULL, NULL,
	 "Release the lock, or with force break another's"},

	{"GET", "/v1/zoning/nftables", ACCESS_VIEWER, ruleset_get, "stale", NULL, "text/plain",
	 "The Fabric Enforced zones as an nftables ruleset"},
	{"GET", "/v1/plan", ACCESS_VIEWER, plan_export, "stale", NULL, "Plan",
	 "The aliases, ZoneGroups, static subsystems and DDCs as one document"},
	{"POST", "/v1/plan", ACCESS_ADMIN, plan_apply, "dry_run activate prune force Lock-Token",
	 "Plan", "Changes", "Apply such a document, whole or not at all"},

	{"GET", "/v1/audit", ACCESS_VIEWER, events_audit, LIST " order", NULL, "[AuditRecord",
	 "Who changed what"},
	{"GET", "/v1/events", ACCESS_VIEWER, events_stream, "stale after Last-Event-ID", NULL,
	 "text/event-stream", "Audit records as they are written"},
	{NULL},
};

/* names may be NULL. */
static bool matches(const char *pattern, const char *path, char **names)
{
	while (*pattern && *path) {
		if (*pattern == '{' && *path != '/') {
			size_t len = strcspn(path, "/");

			if (names)
				*names++ = mem_check(strndup(path, len));
			path += len;
			pattern += strcspn(pattern, "/");
		} else if (*pattern++ != *path++) {
			return false;
		}
	}
	return !*pattern && !*path;
}

const struct route *routes_find(const char *method, const char *path, char *names[ROUTE_NAMES_MAX],
				struct buf *allowed)
{
	if (strcmp(method, "HEAD") == 0)
		method = "GET";
	for (const struct route *route = routes; route->method; route++) {
		if (!matches(route->path, path, NULL))
			continue;
		if (strcmp(route->method, method) == 0) {
			matches(route->path, path, names);
			return route;
		}
		buf_printf(allowed, "%s%s", allowed->len ? ", " : "", route->method);
	}
	return NULL;
}

bool routes_takes(const struct route *route, const char *parameter)
{
	/* Headers start with a capital. */
	return parameter[0] >= 'a' && json_names_include(route->parameters, parameter);
}
