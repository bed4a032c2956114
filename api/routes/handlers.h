/* The handlers that the table in api/routes.c names. Each prefix is a file, or a few. */
#pragma once

struct http_request;
struct outcome;

typedef void handler(struct http_request *request);

handler health_alive, health_ready, health_serving;
handler metrics_get;
handler members_get, members_transfer, members_remove;
handler backup_get, backup_digest;
handler access_whoami, access_list_tokens, access_add_token, access_vouch_for_token,
	access_revoke_token;
handler access_list_credentials, access_set_credentials, access_rotate_key;
handler settings_get, settings_get_definitions, settings_patch;
handler entries_list_subsystems, entries_get_subsystem, entries_post, entries_approve,
	entries_delete_subsystem;
handler entries_list_hosts, entries_delete_host;
handler agents_list, agents_get, agents_approve, agents_delete;
handler ddcs_list, ddcs_get, ddcs_post, ddcs_delete;
handler delivery_connections, delivery_pending;
handler registrants_list, registrants_get, registrants_approve, registrants_revoke;
handler support_get;

/* zones_read.c */
handler zones_list_aliases, zones_get_alias, zones_list_config, zones_get_config, zones_get_zone;
handler zones_list_active, zones_get_active, zones_history, zones_list_locks, zones_get_lock;
/* zones_diff.c */
handler zones_diff;
/* zones_write.c */
handler zones_put_alias, zones_delete_alias, zones_put_group, zones_delete_group, zones_put_zone;
handler zones_delete_zone, zones_add_members, zones_remove_member, zones_rename, zones_clone;
handler zones_add_to_alias, zones_remove_from_alias, zones_discard;
handler zones_activate, zones_deactivate, zones_roll_back, zones_lock, zones_renew, zones_unlock;

/* The answers to writes that have succeeded. */
typedef void answerer(struct http_request *request, const struct outcome *outcome);

answerer members_answer_leader, access_answer_token, settings_answer, entries_answer,
	entries_answer_approval, ddcs_answer;
answerer zones_answer_alias, zones_answer_config, zones_answer_active, zones_answer_lock;
