#include "store/apply.h"

#include "common/assert.h"
#include "common/text.h"
#include "store/access/reviews.h"
#include "store/access/rotation.h"
#include "store/access/tokens.h"
#include "store/audit/changes.h"
#include "store/command_table.h"
#include "store/difference/closings.h"
#include "store/registry/referrals.h"
#include "store/registry/registration.h"
#include "store/state/parts.h"
#include "store/views/grants.h"
#include "store/zoning/locks.h"

bool apply_nothing(struct model *model, struct command *command, struct outcome *outcome)
{
	return command_complete(command, outcome);
}

static void remove_node(struct model *model, struct node *node, struct actor actor)
{
	presence_drop_node(&model->presence, nodes_bit(&model->nodes, node->id), PRESENCE_LEFT);
	nodes_remove(&model->nodes, node, actor);
	controller_ids_follow(&model->controller_ids);
}

bool apply_node_announce(struct model *model, struct command *command, struct outcome *outcome)
{
	if (!nodes_apply_announce(&model->nodes, command, outcome))
		return false;
	controller_ids_follow(&model->controller_ids);
	ddcs_assign(&model->ddcs);
	/* The clock stood still while the only node was down, and its date is the only one. */
	if (nodes_count(&model->nodes) == 1)
		tokens_follow_date(&model->state);
	return true;
}

bool apply_node_grow(struct model *model, struct command *command, struct outcome *outcome)
{
	struct node *node = nodes_read(&model->nodes, command, outcome);

	if (!node || !nodes_grow(&model->nodes, node, outcome))
		return false;
	controller_ids_follow(&model->controller_ids);
	return true;
}

bool apply_node_lost(struct model *model, struct command *command, struct outcome *outcome)
{
	const struct node *node = nodes_read(&model->nodes, command, outcome);

	if (!node)
		return false;
	presence_lose_node(&model->presence, nodes_bit(&model->nodes, node->id));
	ddcs_assign(&model->ddcs);
	return true;
}

bool apply_node_remove(struct model *model, struct command *command, struct outcome *outcome)
{
	struct node *node = nodes_read(&model->nodes, command, outcome);

	if (!node)
		return false;
	remove_node(model, node, command->actor);
	ddcs_assign(&model->ddcs);
	return true;
}

static bool set_available(struct model *model, struct node *node, bool available)
{
	if (!node)
		return false;
	nodes_set_available(&model->nodes, node, available);
	ddcs_assign(&model->ddcs);
	return true;
}

bool apply_node_away(struct model *model, struct command *command, struct outcome *outcome)
{
	return set_available(model, nodes_read(&model->nodes, command, outcome), false);
}

bool apply_node_back(struct model *model, struct command *command, struct outcome *outcome)
{
	return set_available(model, nodes_read(&model->nodes, command, outcome), true);
}

bool apply_found(struct model *model, struct command *command, struct outcome *outcome)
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

bool apply_agent_report(struct model *model, struct command *command, struct outcome *outcome)
{
	const struct agent *agent = agents_apply_report(&model->agents, command, outcome);

	if (!agent)
		return false;
	withheld_release(&model->views, agent,
			 agent_enforces(agent) ? agent->confirmed : model->state.counters.revision);
	grants_tell_admitted(&model->views, agent);
	closings_confirm(&model->views, agent);
	return true;
}

bool apply_agent_approve(struct model *model, struct command *command, struct outcome *outcome)
{
	const struct agent *agent = agents_apply_approve(&model->agents, command, outcome);

	if (agent)
		stamps_selector(&model->views.stamps, LOG_HOSTS, agent_nqn(agent), NULL);
	return agent;
}

bool apply_agent_remove(struct model *model, struct command *command, struct outcome *outcome)
{
	struct agent *agent = agents_apply_remove(&model->agents, command, outcome);

	if (!agent)
		return false;
	forget_agent(model, agent);
	return true;
}

bool apply_registration(struct model *model, struct command *command, struct outcome *outcome)
{
	uint64_t last_entry = model->state.counters.last_entry;

	if (!registration_apply(&model->presence, &model->ddcs, command, outcome))
		return false;
	withheld_add_entries(&model->views, last_entry);
	return true;
}

bool apply_resume(struct model *model, struct command *command, struct outcome *outcome)
{
	struct counters *counters = &model->state.counters;
	const uint8_t *hash = reader_take(&command->body, SECRET_HASH_SIZE);

	retention_note_restore(&model->state);
	/* No cluster makes a change per microsecond, so the date is ahead of every lost history. */
	counters->revision = MAX_OF(counters->revision + UINT32_MAX, model->state.wall_ms * 1000);
	counters->last_fence = counters->last_audit = counters->audit_dropped = counters->revision;
	state_stamp_everyone(&model->state, LOG_DISCOVERY);
	state_stamp_everyone(&model->state, LOG_HOSTS);
	audit_write(&model->state, command->actor, hash ? "cluster.restore" : "cluster.recover",
		    model->state.nqn, "%s", "");
	rotation_clear(&model->state);
	reviews_expire_all(&model->state);
	tokens_follow_date(&model->state);
	/* An agent that finds itself forgotten knows that the zones may have gone back in time. */
	INDEX_EACH (link, &model->agents.by_nqn)
		forget_agent(model, link->item);
	if (hash)
		tokens_put_admin(&model->state, hash);
	for (size_t slot = 0; slot < NODE_SLOTS; slot++)
		if (model->nodes.slots[slot].id)
			remove_node(model, &model->nodes.slots[slot], command->actor);
	return true;
}

/* What the new values make due goes now, where the preview and the guard see it. */
bool apply_settings(struct model *model, struct command *command, struct outcome *outcome)
{
	const struct settings before = model->state.settings, *after = &model->state.settings;

	if (!settings_apply(&model->state, command, outcome))
		return false;
	if (model->state.old.effects_unforeseen)
		return true;
	if (before.audit_retention_days != after->audit_retention_days)
		state_expect(&model->state, model->state.counters.clock);
	if (before.purge_after_seconds != after->purge_after_seconds)
		registry_purge(&model->registry);
	if (!json_equal(before.pull_subnets, after->pull_subnets))
		INDEX_EACH (link, &model->ddcs.by_id)
			if (((const struct ddc *)link->item)->target.flags & DDC_FOLLOW_REFERRALS)
				referrals_drop(&model->ddcs, link->item, command->actor);
	return true;
}

bool apply_tick(struct model *model, struct command *command, struct outcome *outcome)
{
	if (!command_complete(command, outcome))
		return false;
	model->state.deadline = UINT64_MAX;
	locks_expire(&model->zonedb);

	/* Each of the two has a record of its own. */
	uint64_t audited = model->state.counters.last_audit;
	presence_expire(&model->presence);
	changes_record(&model->registry, &model->zonedb, audited);
	audited = model->state.counters.last_audit;
	registry_purge(&model->registry);
	changes_record(&model->registry, &model->zonedb, audited);
	retention_expire(&model->retention);
	withheld_expire(&model->views);
	parts_expire(&model->state);
	reviews_expire(&model->state);
	tokens_expect(&model->state);
	return true;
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
			     active_zones_in_use(&model->views.zones, &model->zonedb));
	model->state.counters.revision++;
}

void apply_command(struct model *model, struct command *command, struct outcome *outcome)
{
	const struct command_row *row = command_row(command->type);
	sqlite3_int64 rows = rows_written(model);

	ASSERT(model->state.stage.open || !row->rules.always_staged || !row->apply);
	outcome_clear(outcome);
	if (!row->apply)
		(void)REFUSE(outcome, OUTCOME_INVALID, "malformed command");
	else if (command_check_in_force(model, command->type, outcome))
		row->apply(model, command, outcome);
	if (!row->no_revision)
		end_revision(model, rows);
}

void apply_lock_expiry(struct model *model)
{
	sqlite3_int64 rows = rows_written(model);

	locks_expire(&model->zonedb);
	end_revision(model, rows);
}
