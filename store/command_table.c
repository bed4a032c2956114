#include "store/command_table.h"

#include "common/assert.h"
#include "store/access/rotation.h"
#include "store/access/sign_ins.h"
#include "store/apply.h"
#include "store/raise.h"
#include "store/registry/approvals.h"
#include "store/registry/ddc_add.h"
#include "store/registry/drains.h"
#include "store/registry/pulled.h"
#include "store/registry/registration.h"
#include "store/replace.h"
#include "store/review.h"
#include "store/state/level.h"
#include "store/state/parts.h"
#include "store/zoning/zoning.h"

static void read_zoning_rules(const struct command *command, struct change_rules *rules)
{
	struct reader body = command->body;
	struct zoning_request request;

	zoning_decode(&request, &body);

	const struct zoning_traits traits = zoning_traits_of(request.op);
	/* A DDC has no way to insist, and can only take away paths to itself. */
	rules->by_admin = !traits.by_ddc;
	rules->guarded = traits.changes_active && !traits.by_ddc;
	rules->keeps_pages = !traits.changes_active;
	rules->forced = request.force;
	rules->rolls_back = traits.rolls_back;
	rules->refuses_late = traits.discards;
	rules->second_person = traits.only_locks ? SECOND_NEVER : SECOND_ALWAYS;
}

static void read_settings_rules(const struct command *command, struct change_rules *rules)
{
	rules->forced = settings_command_forced(command);
}

static void read_registration_rules(const struct command *command, struct change_rules *rules)
{
	rules->by_admin = registration_is_by_admin(command);
}

static void read_ddc_rules(const struct command *command, struct change_rules *rules)
{
	rules->by_admin = ddcs_add_is_by_admin(command);
}

/* For a command that concerns one part of the model, whose module knows no other. */
#define ON_PART(function, part)                                                                    \
	static bool on_model_##function(struct model *model, struct command *command,              \
					struct outcome *outcome)                                   \
	{                                                                                          \
		return function(&model->part, command, outcome);                                   \
	}

ON_PART(presence_apply, presence)
ON_PART(registration_apply_delete, registry)
ON_PART(zoning_apply, zonedb)
ON_PART(ddcs_apply_add, ddcs)
ON_PART(ddcs_apply_remove, ddcs)
ON_PART(pulled_apply_log, ddcs)
ON_PART(pulled_apply_loss, ddcs)
ON_PART(tokens_apply_add, state)
ON_PART(tokens_apply_revoke, state)
ON_PART(tokens_apply_reset, state)
ON_PART(credentials_apply, credentials)
ON_PART(rotation_apply_begin, state)
ON_PART(rotation_apply_step, state)
ON_PART(parts_apply, state)
ON_PART(parts_refuse, state)
ON_PART(names_apply, names)
ON_PART(approvals_apply_entry, registry)
ON_PART(approvals_apply_registrant, registry)
ON_PART(credentials_apply_used, credentials)
ON_PART(pulled_apply_profile, ddcs)
ON_PART(sign_ins_apply_add, state)
ON_PART(sign_ins_apply_end, state)
ON_PART(controller_ids_apply, controller_ids)
ON_PART(drains_apply, registry)
ON_PART(reviews_apply_add, state)
ON_PART(tokens_apply_vouch, state)

#define QUIET .reach = REACHES_NO_ENTRIES
#define BY_ADMIN .rules.by_admin = true
#define ALONE_WITHOUT_PATHS .rules.second_person = SECOND_IF_PATHS

static const struct command_row rows[COMMAND_TYPES] = {
	[COMMAND_NOTHING] = {"nothing", 1, apply_nothing, QUIET},
	[COMMAND_FOUND] = {"found", 1, apply_found},
	[COMMAND_TICK] = {"tick", 1, apply_tick, QUIET},
	[COMMAND_SETTINGS] = {"settings", 1, apply_settings,
			      .rules = {.by_admin = true, .always_staged = true, .guarded = true},
			      .read_rules = read_settings_rules},
	[COMMAND_NODE_ANNOUNCE] = {"node_announce", 1, apply_node_announce, QUIET},
	[COMMAND_NODE_GROW] = {"node_grow", 1, apply_node_grow, QUIET},
	[COMMAND_NODE_LOST] = {"node_lost", 1, apply_node_lost, QUIET, .pauses = true},
	[COMMAND_NODE_REMOVE] = {"node_remove", 1, apply_node_remove, QUIET, .frees_disk = true},
	[COMMAND_PRESENCE] = {"presence", 1, on_model_presence_apply, QUIET},
	[COMMAND_REGISTRATION] = {"registration", 1, apply_registration, ALONE_WITHOUT_PATHS,
				  .read_rules = read_registration_rules,
				  .reach = REACHES_OWN_ENTRIES},
	[COMMAND_ENTRY_DELETE] = {"entry_delete", 1, on_model_registration_apply_delete, BY_ADMIN,
				  ALONE_WITHOUT_PATHS, QUIET},
	[COMMAND_ZONING] = {"zoning", 1, on_model_zoning_apply,
			    .rules = {.by_zoning_role = true,
				      .always_staged = true,
				      .open_to_scope = true,
				      .has_warnings = true,
				      .expires_locks = true},
			    .read_rules = read_zoning_rules, QUIET},
	[COMMAND_RESUME] = {"resume", 1, apply_resume},
	[COMMAND_NODE_AWAY] = {"node_away", 1, apply_node_away, QUIET},
	[COMMAND_NODE_BACK] = {"node_back", 1, apply_node_back, QUIET},
	[COMMAND_DDC_ADD] = {"ddc_add", 1, on_model_ddcs_apply_add, .read_rules = read_ddc_rules,
			     QUIET},
	[COMMAND_DDC_REMOVE] = {"ddc_remove", 1, on_model_ddcs_apply_remove, BY_ADMIN, QUIET},
	[COMMAND_DDC_PULLED] = {"ddc_pulled", 1, on_model_pulled_apply_log,
				.reach = REACHES_PULLED_ENTRIES},
	[COMMAND_DDC_LOST] = {"ddc_lost", 1, on_model_pulled_apply_loss, QUIET},
	[COMMAND_TOKEN_ADD] = {"token_add", 1, on_model_tokens_apply_add, QUIET},
	[COMMAND_TOKEN_REVOKE] = {"token_revoke", 1, on_model_tokens_apply_revoke, QUIET},
	[COMMAND_TOKEN_RESET] = {"token_reset", 1, on_model_tokens_apply_reset, QUIET},
	[COMMAND_CREDENTIALS] = {"credentials", 1, on_model_credentials_apply, BY_ADMIN, QUIET},
	[COMMAND_ROTATION_BEGIN] = {"rotation_begin", 1, on_model_rotation_apply_begin, QUIET},
	[COMMAND_ROTATION_STEP] = {"rotation_step", 1, on_model_rotation_apply_step, QUIET},
	[COMMAND_BUNDLE] = {"bundle", 1, NULL, .rules.always_staged = true,
			    .reach = REACHES_AS_BUNDLED},
	[COMMAND_PART] = {"part", 1, on_model_parts_apply, QUIET, .no_revision = true},
	[COMMAND_JOIN] = {"join", 1, on_model_parts_refuse, .reach = REACHES_AS_SUMMED_UP,
			  .pauses = true},
	[COMMAND_RAISE_LEVEL] = {"raise_level", 1, raise_apply},
	[COMMAND_WITH_TERMS] = {"with_terms", 2, NULL, .rules.always_staged = true,
				.reach = REACHES_AS_WRAPPED},
	[COMMAND_NAME] = {"name", 2, on_model_names_apply,
			  .rules = {.by_admin = true,
				    .by_zoning_role = true,
				    .second_person = SECOND_NEVER,
				    .keeps_pages = true},
			  QUIET},
	[COMMAND_ENTRY_APPROVE] = {"entry_approve", 2, on_model_approvals_apply_entry, BY_ADMIN,
				   QUIET},
	[COMMAND_DDC_PROFILE] = {"ddc_profile", 2, on_model_pulled_apply_profile, QUIET},
	[COMMAND_AGENT_REPORT] = {"agent_report", 2, apply_agent_report, QUIET},
	[COMMAND_AGENT_APPROVE] = {"agent_approve", 2, apply_agent_approve, QUIET},
	[COMMAND_AGENT_REMOVE] = {"agent_remove", 2, apply_agent_remove, QUIET},
	[COMMAND_SIGN_IN] = {"sign_in", 2, on_model_sign_ins_apply_add, QUIET},
	[COMMAND_SIGN_OUT] = {"sign_out", 2, on_model_sign_ins_apply_end, QUIET},
	[COMMAND_NODE_IDS] = {"node_ids", 2, on_model_controller_ids_apply, QUIET},
	[COMMAND_REQUEST] = {"request", 3, NULL, .reach = REACHES_AS_WRAPPED},
	[COMMAND_REGISTRANT] = {"registrant", 3, on_model_approvals_apply_registrant,
				.rules = {.by_admin = true,
					  .always_staged = true,
					  .guarded = true,
					  .admits = true},
				QUIET},
	[COMMAND_KEY_USED] = {"key_used", 3, on_model_credentials_apply_used, QUIET},
	[COMMAND_DRAIN] = {"drain", 3, on_model_drains_apply,
			   .rules = {.by_admin = true, .always_staged = true, .guarded = true},
			   QUIET},
	[COMMAND_REPLACE] = {"replace", 3, replace_apply,
			     .rules = {.by_admin = true,
				       .by_zoning_role = true,
				       .always_staged = true,
				       .guarded = true,
				       .refuses_late = true,
				       .open_to_scope = true,
				       .has_warnings = true,
				       .expires_locks = true},
			     QUIET},
	[COMMAND_REVIEW_ADD] = {"review_add", 3, on_model_reviews_apply_add, QUIET, .pauses = true},
	[COMMAND_REVIEW_DECIDE] = {"review_decide", 3, review_apply, .pauses = true},
	[COMMAND_TOKEN_VOUCH] = {"token_vouch", 3, on_model_tokens_apply_vouch, QUIET},
};

const struct command_row *command_row(enum command_type type)
{
	ASSERT(type < COMMAND_TYPES);
	return &rows[type];
}

struct change_rules command_rules(const struct command *command)
{
	const struct command_row *row = command_row(command->type);
	struct change_rules rules = row->rules;

	if (row->read_rules)
		row->read_rules(command, &rules);
	return rules;
}

bool command_check_in_force(const struct model *model, enum command_type type,
			    struct outcome *outcome)
{
	unsigned level = command_row(type)->level;

	return level_require(&model->nodes, level ? level : LEVEL_MAX + 1, outcome);
}
