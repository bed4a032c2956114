#include "store/apply.h"

#include "common/text.h"
#include "store/access/rotation.h"
#include "store/access/sign_ins.h"
#include "store/registry/claims.h"
#include "store/registry/pulled.h"
#include "store/registry/registration.h"
#include "store/state/parts.h"
#include "store/views/closings.h"
#include "store/views/grants.h"
#include "store/views/impact.h"
#include "store/zoning/locks.h"
#include "store/zoning/pending.h"
#include "store/zoning/zoning.h"

static void remove_node(struct model *model, struct node *node, struct actor actor)
{
	presence_drop_node(&model->presence, nodes_bit(&model->nodes, node->id), PRESENCE_LEFT);
	nodes_remove(&model->nodes, node, actor);
	controller_ids_follow(&model->controller_ids);
}

static bool apply_announce(struct model *model, struct command *command, struct outcome *outcome)
{
	if (!nodes_apply_announce(&model->nodes, command, outcome))
		return false;
	controller_ids_follow(&model->controller_ids);
	ddcs_assign(&model->ddcs);
	return true;
}

static bool grow_node(struct model *model, struct node *node, struct outcome *outcome)
{
	if (!nodes_grow(&model->nodes, node, outcome))
		return false;
	controller_ids_follow(&model->controller_ids);
	return true;
}

static bool apply_to_node(struct model *model, struct command *command, struct outcome *outcome)
{
	struct node *node = nodes_read(&model->nodes, command, outcome);

	if (!node)
		return false;
	if (command->type == COMMAND_NODE_GROW)
		return grow_node(model, node, outcome);
	if (command->type == COMMAND_NODE_LOST)
		presence_lose_node(&model->presence, nodes_bit(&model->nodes, node->id));
	else if (command->type == COMMAND_NODE_REMOVE)
		remove_node(model, node, command->actor);
	else
		nodes_set_available(&model->nodes, node, command->type == COMMAND_NODE_BACK);
	ddcs_assign(&model->ddcs);
	return true;
}

static bool apply_found(struct model *model, struct command *command, struct outcome *outcome)
{
	const char *nqn = reader_str(&command->body);
	const uint8_t *hash = reader_take(&command->body, SECRET_HASH_SIZE);

	if (!command_complete(command, outcome) || model->state.nqn[0])
		return false;
	text_copy(model->state.nqn, sizeof(model->state.nqn), nqn);
	DB_RUN(&model->state.db, "INSERT INTO cluster VALUES (?)", DB_TEXT(model->state.nqn));
	tokens_put_admin(&model->state, hash);
	settings_save(&model->state);
	audit_write(&model->state, command->actor, "cluster.found", model->state.nqn, "%s", "");
	return true;
}

static void forget_agent(struct model *model, struct agent *agent)
{
	withheld_release(&model->views, agent, model->state.counters.revision);
	agents_forget(&model->agents, agent);
}

static void follow_report(struct model *model, const struct agent *agent)
{
	withheld_release(&model->views, agent,
			 agent_enforces(agent) ? agent->confirmed : model->state.counters.revision);
	grants_tell_admitted(&model->views, agent);
	closings_confirm(&model->views, agent);
}

static bool apply_to_agent(struct model *model, struct command *command, struct outcome *outcome)
{
	struct agent *agent;

	if (command->type == COMMAND_AGENT_REPORT) {
		if ((agent = agents_apply_report(&model->agents, command, outcome)))
			follow_report(model, agent);
	} else if (command->type == COMMAND_AGENT_APPROVE) {
		if ((agent = agents_apply_approve(&model->agents, command, outcome)))
			stamps_selector(&model->views.stamps, LOG_HOSTS, agent_nqn(agent), NULL);
	} else if ((agent = agents_apply_remove(&model->agents, command, outcome))) {
		forget_agent(model, agent);
	}
	return outcome->code == OUTCOME_OK;
}

static bool apply_registration(struct model *model, struct command *command,
			       struct outcome *outcome)
{
	uint64_t last_entry = model->state.counters.last_entry;

	if (!registration_apply(&model->presence, &model->ddcs, command, outcome))
		return false;
	withheld_add_entries(&model->views, last_entry);
	return true;
}

static bool apply_resume(struct model *model, struct command *command, struct outcome *outcome)
{
	struct counters *counters = &model->state.counters;
	const uint8_t *hash = reader_take(&command->body, SECRET_HASH_SIZE);

	/* No cluster makes a change per microsecond, so the date is ahead of every lost history. */
	counters->revision = MAX_OF(counters->revision + UINT32_MAX, model->state.wall_ms * 1000);
	counters->last_fence = counters->last_audit = counters->audit_dropped = counters->revision;
	state_stamp_everyone(&model->state, LOG_DISCOVERY);
	state_stamp_everyone(&model->state, LOG_HOSTS);
	audit_write(&model->state, command->actor, hash ? "cluster.restore" : "cluster.recover",
		    model->state.nqn, "%s", "");
	rotation_clear(&model->state);
	/* By that they know that the zones may have gone back in time. */
	INDEX_EACH (link, &model->agents.by_nqn)
		forget_agent(model, link->item);
	if (hash)
		tokens_put_admin(&model->state, hash);
	for (size_t slot = 0; slot < NODE_SLOTS; slot++)
		if (model->nodes.slots[slot].id)
			remove_node(model, &model->nodes.slots[slot], command->actor);
	return true;
}

static bool apply_raise(struct model *model, struct command *command, struct outcome *outcome)
{
	if (!level_apply_raise(&model->nodes, command, outcome))
		return false;
	if (model->state.level != 2)
		return true;
	controller_ids_adopt_blocks(&model->controller_ids);
	pending_adopt_spans(&model->zonedb);
	registry_normalize(&model->registry);
	presence_mark_claims(&model->presence);
	impact_level(&model->views);
	return true;
}

static bool apply_tick(struct model *model, struct command *command, struct outcome *outcome)
{
	if (!command_complete(command, outcome))
		return false;
	model->state.deadline = UINT64_MAX;
	locks_expire(&model->zonedb);
	presence_expire(&model->presence);
	registry_purge(&model->registry);
	withheld_expire(&model->views);
	parts_expire(&model->state);
	return true;
}

static bool dispatch(struct model *model, struct command *command, struct outcome *outcome)
{
	switch (command->type) {
	case COMMAND_NOTHING:
		return command_complete(command, outcome);
	case COMMAND_FOUND:
		return apply_found(model, command, outcome);
	case COMMAND_RESUME:
		return apply_resume(model, command, outcome);
	case COMMAND_TICK:
		return apply_tick(model, command, outcome);
	case COMMAND_SETTINGS:
		return settings_apply(&model->state, command, outcome);
	case COMMAND_RAISE_LEVEL:
		return apply_raise(model, command, outcome);
	case COMMAND_PART:
		return parts_apply(&model->state, command, outcome);
	case COMMAND_JOIN:
		return parts_refuse(&model->state, command, outcome);
	case COMMAND_NODE_ANNOUNCE:
		return apply_announce(model, command, outcome);
	case COMMAND_NODE_GROW:
	case COMMAND_NODE_LOST:
	case COMMAND_NODE_REMOVE:
	case COMMAND_NODE_AWAY:
	case COMMAND_NODE_BACK:
		return apply_to_node(model, command, outcome);
	case COMMAND_NODE_IDS:
		return controller_ids_apply(&model->controller_ids, command, outcome);
	case COMMAND_PRESENCE:
		return presence_apply(&model->presence, command, outcome);
	case COMMAND_REGISTRATION:
		return apply_registration(model, command, outcome);
	case COMMAND_AGENT_REPORT:
	case COMMAND_AGENT_APPROVE:
	case COMMAND_AGENT_REMOVE:
		return apply_to_agent(model, command, outcome);
	case COMMAND_ENTRY_DELETE:
		return registration_apply_delete(&model->registry, command, outcome);
	case COMMAND_ENTRY_APPROVE:
		return claims_apply_approve(&model->registry, command, outcome);
	case COMMAND_DDC_ADD:
		return ddcs_apply_add(&model->ddcs, command, outcome);
	case COMMAND_DDC_REMOVE:
		return ddcs_apply_remove(&model->ddcs, command, outcome);
	case COMMAND_DDC_PULLED:
		return pulled_apply_log(&model->ddcs, command, outcome);
	case COMMAND_DDC_LOST:
		return pulled_apply_loss(&model->ddcs, command, outcome);
	case COMMAND_DDC_LESSONS:
		return pulled_apply_lessons(&model->ddcs, command, outcome);
	case COMMAND_ZONING:
		return zoning_apply(&model->zonedb, command, outcome);
	case COMMAND_TOKEN_ADD:
		return tokens_apply_add(&model->state, command, outcome);
	case COMMAND_TOKEN_REVOKE:
		return tokens_apply_revoke(&model->state, command, outcome);
	case COMMAND_TOKEN_RESET:
		return tokens_apply_reset(&model->state, command, outcome);
	case COMMAND_SIGN_IN:
		return sign_ins_apply_add(&model->state, command, outcome);
	case COMMAND_SIGN_OUT:
		return sign_ins_apply_end(&model->state, command, outcome);
	case COMMAND_CREDENTIALS:
		return credentials_apply(&model->credentials, command, outcome);
	case COMMAND_ROTATION_BEGIN:
		return rotation_apply_begin(&model->state, command, outcome);
	case COMMAND_ROTATION_STEP:
		return rotation_apply_step(&model->state, command, outcome);
	case COMMAND_NAME:
		return names_apply(&model->names, command, outcome);
	case COMMAND_BUNDLE:
	case COMMAND_WITH_TERMS:
	case COMMAND_TYPES:
		break;
	}
	return REFUSE(outcome, OUTCOME_INVALID, "malformed command");
}

/* Those that wait on the stage included. */
static sqlite3_int64 rows_written(const struct model *model)
{
	return sqlite3_total_changes64(model->state.db.handle) +
	       (sqlite3_int64)model->state.stage.write_count;
}

/* A preview writes no rows to tell by, and loses nothing by a revision too many. */
static void end_revision(struct model *model, sqlite3_int64 rows_before)
{
	if (rows_written(model) == rows_before && !model->state.stage.preview)
		return;
	stamps_bound(&model->views.stamps,
		     registry_count(&model->registry, ENTRY_HOST) +
			     registry_count(&model->registry, ENTRY_SUBSYSTEM) +
			     model->views.zones.member_count);
	model->state.counters.revision++;
}

void apply_command(struct model *model, struct command *command, struct outcome *outcome)
{
	sqlite3_int64 rows = rows_written(model);

	outcome_clear(outcome);
	dispatch(model, command, outcome);
	if (command->type != COMMAND_PART)
		end_revision(model, rows);
}

void apply_lock_expiry(struct model *model)
{
	sqlite3_int64 rows = rows_written(model);

	locks_expire(&model->zonedb);
	end_revision(model, rows);
}
