/* The settings that the whole cluster shares. docs/configuration.md describes each. */
#pragma once

#include "store/state/command.h"

struct state;

struct fabric_subnet {
	struct subnet subnet;
	uint32_t fabric; /* counted from 1 */
};

enum auth_scope {
	AUTH_KEYED,
	AUTH_DDCS,
	AUTH_EVERYONE
};

enum ncc_audience {
	NCC_EVERYONE,
	NCC_REGISTERED
};

enum foreign_policy {
	FOREIGN_PUBLISH,
	FOREIGN_HOLD
};

struct settings {
	json_t *document; /* the settings by name; the lists below are part of it */
	bool safeguards_off, editors_unknown; /* see old_rules.h */
	bool zoning_enabled, list_own_entries, mdns_pull, guard_every_change, require_review;
	uint32_t presence_grace_seconds, purge_after_seconds, implicit_host_ttl_seconds;
	uint32_t max_subsystem_entries, max_host_entries, max_implicit_hosts;
	uint32_t max_entries_per_entity, max_ddcs;
	json_t *all_subsystems_nqns, *all_hosts_nqns, *trusted_ddc_nqns, *fabrics;
	json_t *directory_groups;
	json_t *pull_subnets, *register_nqns, *register_subnets;
	uint8_t require_authentication; /* an auth_scope */
	uint8_t ncc_shown_to;		/* an ncc_audience */
	uint8_t foreign_paths;		/* a foreign_policy */
	uint32_t dhchap_min_group_bits, agent_wait_seconds, sign_in_seconds;
	uint32_t audit_retention_days, audit_max_mib, review_expiry_seconds;

	struct fabric_subnet *subnets;
	size_t subnet_count;
};

/* Fills out with base, changed by patch. null restores a default. */
bool settings_merge(struct settings *out, const struct settings *base, const json_t *patch,
		    struct error *error);
void settings_free(struct settings *settings);
/* A new object with [before, after] for each setting that differs. */
json_t *settings_changes(const struct settings *before, const struct settings *after);
/* A new array with the kind, the default, the meaning and the bounds of each. */
json_t *settings_define(const struct settings *settings);
bool settings_is_safeguard_off(const char *name, const json_t *value);
bool settings_lists(const json_t *nqns, const char *nqn);
bool settings_covers(const json_t *subnets, const struct ip *ip);
/* Whether subsystems may be registered by that NQN, unless it is NULL, from that address. */
bool settings_admit_registrant(const struct settings *settings, const char *nqn,
			       const struct ip *ip, struct outcome *outcome);
/* The fabric with the narrowest subnet around ip, or 0. */
uint32_t settings_fabric_of(const struct settings *settings, const struct ip *ip);
/* Whether a host that dialled in on fabric is offered ip. */
bool settings_offers(const struct settings *settings, uint32_t fabric, const struct ip *ip);

struct buf settings_command(struct actor actor, const json_t *patch, bool force);
bool settings_command_forced(const struct command *command);
bool settings_apply(struct state *state, struct command *command, struct outcome *outcome);
/* For use while applying. */
void settings_turn_safeguards_on(struct state *state);
void settings_load(struct state *state);
void settings_save(struct state *state);
