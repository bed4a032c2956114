#include "store/change.h"

#include "store/apply.h"
#include "store/audit/changes.h"
#include "store/audit/effects.h"
#include "store/difference/last_path.h"
#include "store/difference/new_paths.h"
#include "store/difference/setting_warnings.h"
#include "store/state/scope.h"
#include "store/views/waiting.h"

/* The first byte of the terms. */
enum {
	TERM_FORCE = 1 << 0,
	TERM_EMERGENCY = 1 << 1
};

bool change_is_staged(const struct model *model, const struct command *command)
{
	const struct state *state = &model->state;
	struct change_rules rules = command_rules(command);
	bool may_audit_paths = !state->old.audit_plain && state->settings.zoning_enabled &&
			       model->views.zones.member_count;

	return rules.always_staged ||
	       (rules.by_admin && (state->settings.guard_every_change ||
				   state->settings.require_review || may_audit_paths));
}

struct buf change_with_terms(struct actor actor, struct change_terms terms, struct buf *command)
{
	struct buf out = command_begin(COMMAND_WITH_TERMS, actor), scope = {0};

	buf_u8(&out, (terms.force ? TERM_FORCE : 0) | (terms.emergency ? TERM_EMERGENCY : 0));
	buf_str(&out, terms.preview);
	buf_str(&out, terms.comment);
	buf_str(&out, scope_format(terms.scope, &scope));
	buf_free(&scope);
	fiber_append(&out, reader_of_buf(command));
	buf_free(command);
	return out;
}

static bool refuse_malformed(struct outcome *outcome)
{
	return REFUSE(outcome, OUTCOME_INVALID, "malformed command");
}

struct change_parts change_parts_of(struct reader change)
{
	struct command whole;
	bool bundled = command_decode(&whole, change) && whole.type == COMMAND_BUNDLE;

	return (struct change_parts){bundled ? whole.body : change, bundled};
}

bool change_next_part(struct change_parts *parts, struct command *part)
{
	if (!reader_more(&parts->rest))
		return false;

	struct reader bytes = parts->bundled ? reader_blob(&parts->rest) : parts->rest;
	if (!parts->bundled)
		reader_take(&parts->rest, bytes.left);
	parts->rest.failed |=
		bytes.failed || !command_decode(part, bytes) || !command_rules(part).by_admin;
	return !parts->rest.failed;
}

/* Returns the text of the scope. */
static const char *decode_terms(struct change_terms *terms, struct reader *body)
{
	uint8_t flags = reader_u8(body);

	terms->force = flags & TERM_FORCE;
	terms->emergency = flags & TERM_EMERGENCY;
	terms->preview = reader_str(body);
	terms->comment = reader_str(body);
	return reader_str(body);
}

bool change_unwrap(struct command *command)
{
	decode_terms(&(struct change_terms){0}, &command->body);
	return !command->body.failed && command_decode(command, command->body);
}

/* Leaves in command the one that it wraps. The caller frees the scope. */
static bool read_terms(const struct model *model, struct command *command,
		       struct change_terms *terms, struct outcome *outcome)
{
	terms->scope = scope_parse(decode_terms(terms, &command->body));
	if (!command_check_in_force(model, command->type, outcome))
		return false;
	return (!command->body.failed && command_decode(command, command->body) &&
		(command->type == COMMAND_BUNDLE || command_rules(command).by_admin)) ||
	       refuse_malformed(outcome);
}

static void begin(struct change *change, struct model *model, bool preview)
{
	stage_open(&model->state, preview);
	*change = (struct change){model, difference_baseline(&model->state),
				  .second_person = SECOND_NEVER};
}

static bool objects(const struct change *change)
{
	return change->objection.code != OUTCOME_OK;
}

static void audit_edits(struct model *model)
{
	if (model->state.stage.preview)
		return;
	effects_record_edits(&model->state, &model->zonedb.edits);
	edit_log_flush(&model->zonedb.edits);
}

static bool stage_command(struct change *change, struct command *command, bool force,
			  struct outcome *outcome)
{
	struct model *model = change->model;
	struct baseline before = difference_baseline(&model->state);
	struct change_rules rules = command_rules(command);
	bool guarded = rules.guarded && model->state.old.guard_by_command &&
		       !change->start.settings.guard_every_change;

	if (model->zonedb.scope && !rules.open_to_scope)
		return REFUSE(outcome, OUTCOME_OUT_OF_SCOPE,
			      "a token with a scope changes only its own ZoneGroups and aliases");
	change->rolls_back |= rules.rolls_back;
	change->guarded |= rules.guarded;
	change->admits |= rules.admits;
	if (rules.by_admin)
		change->second_person = MIN_OF(change->second_person, rules.second_person);
	apply_command(model, command, outcome);
	if (outcome->code == OUTCOME_OK)
		audit_edits(model);
	if (outcome->code == OUTCOME_OK && guarded && !force && !objects(change))
		last_path_guard(&model->views, &before, HOSTS_CONNECTED, &change->objection);
	return outcome->code == OUTCOME_OK;
}

static bool stage_parts(struct change *change, struct change_parts parts, const char *comment,
			bool force, struct outcome *outcome)
{
	for (struct command part; change_next_part(&parts, &part); fiber_yield()) {
		outcome_free(outcome);
		part.actor.comment = comment;
		if (!stage_command(change, &part, force || command_rules(&part).forced, outcome))
			return false;
	}
	if (parts.rest.failed)
		outcome_free(outcome);
	return !parts.rest.failed || refuse_malformed(outcome);
}

/* What the change does beside its paths. */
static void find_effects(struct change *change)
{
	struct model *model = change->model;
	struct edit_log *edits = &model->zonedb.edits;

	closings_find(&change->closings, &model->views, edits, &change->start, change->rolls_back);
	aftermath_find(&change->aftermath, &model->views, edits, &change->start);
	waiting_warn(&model->views, change->start.position, edits);
	setting_warnings_add(&model->views, &change->start, edits);
}

static void guard_whole(struct change *change)
{
	struct model *model = change->model;
	bool wide = change->start.settings.guard_every_change;

	if (!objects(change) && (wide || (change->guarded && !model->state.old.guard_by_command)))
		last_path_guard(&model->views, &change->start, wide ? HOSTS_KNOWN : HOSTS_CONNECTED,
				&change->objection);
	if (!objects(change) && wide)
		aftermath_guard(&change->aftermath, &change->objection);
	/* Whoever started an agent with --close-open, and now approves it, has said so twice. */
	if (!objects(change) && !change->admits)
		closings_guard(&change->closings, &change->objection);
}

static bool note_any(void *found, const struct affected_host *host,
		     const struct difference *difference)
{
	*(bool *)found = true;
	return false;
}

static bool needs_approval(struct change *change)
{
	bool needed = change->second_person == SECOND_ALWAYS;

	if (!change->start.settings.require_review)
		return false;
	if (change->second_person == SECOND_IF_PATHS)
		difference_each(&change->model->views, &change->start, HOSTS_NAMED, note_any,
				&needed);
	return needed;
}

static bool refuse_alone(struct outcome *outcome)
{
	outcome_free(outcome);
	return REFUSE_AS(outcome, OUTCOME_DENIED, ERROR_NEEDS_APPROVAL, NULL,
			 "require_review is on, so another person must approve this");
}

static void audit_emergency(struct state *state, struct actor actor)
{
	state->counters.emergencies++;
	state->counters.emergency_ms = state->wall_ms;
	audit_write(state, actor, "review.bypass", "",
		    "the change before this was made alone, in an emergency");
}

static void demand_review(struct change *change)
{
	const struct model *model = change->model;
	const struct edit_log *edits = &model->zonedb.edits;

	if (objects(change) || !edits->activates_unreviewed || model->state.old.guard_by_command)
		return;
	(void)REFUSE_AS(&change->objection, OUTCOME_CONFLICT, ERROR_NEEDS_REVIEW, NULL, "%s",
			edits->review_reason);
	change->objection.data = json_pack("{sO}", "warnings", edits->warnings);
}

static bool accept_objection(struct change *change, struct outcome *outcome)
{
	if (!objects(change))
		return true;
	outcome_free(outcome);
	*outcome = change->objection;
	change->objection.data = NULL;
	return false;
}

static bool check_effect(struct change *change, const char *previewed, struct outcome *outcome)
{
	char id[PREVIEW_ID_SIZE];

	if (!previewed[0])
		return true;
	preview_id(&change->model->views, &change->start, id);
	if (strcmp(id, previewed) == 0)
		return true;
	outcome_free(outcome);
	return REFUSE_AT(outcome, OUTCOME_STALE, "preview",
			 "the effect is no longer the one that was previewed; preview it again");
}

/* Most commands do not say in their own audit record that they were forced. */
static void audit_override(struct change *change, struct actor actor)
{
	const char *harm = change->objection.error.text;

	if (objects(change))
		audit_write(&change->model->state, actor, "guard.override", "", "%s", harm);
	outcome_free(&change->objection);
	outcome_clear(&change->objection);
}

/* A plan's states in between were never in force, so all of its changes go with its last record. */
static void audit_effects(struct change *change, const struct command *command, uint64_t audited)
{
	struct model *model = change->model;
	struct state *state = &model->state;
	bool bundle = command->type == COMMAND_BUNDLE;
	uint64_t last = state->counters.last_audit;

	if (change->start.settings.zoning_enabled != state->settings.zoning_enabled &&
	    !state->old.audit_by_count)
		zone_log_switch(&model->zonedb.replaced, change->start.settings.zoning_enabled);
	if (bundle && changes_are_pending(&model->registry, &model->zonedb))
		audit_write(state, command->actor, "plan.apply", "", "%s", "");
	if (last > audited)
		effects_record_paths(&model->views, &change->start, command->actor, last + bundle);
	/* The paths are with the last record, and must not be found twice. */
	changes_record(&model->registry, &model->zonedb,
		       MAX_OF(state->counters.last_audit, audited + 1) - 1);
}

/* Returns whether to commit. Most commands that refuse themselves have changed only locks. */
static bool stage_and_judge(struct change *change, struct command *command,
			    struct change_terms terms, struct outcome *outcome)
{
	struct change_rules rules = command_rules(command);
	bool bundle = command->type == COMMAND_BUNDLE, force = terms.force || rules.forced;
	uint64_t audited = change->model->state.counters.last_audit;

	if (!bundle && !stage_command(change, command, force, outcome))
		return !rules.refuses_late;
	if (bundle && !stage_parts(change, (struct change_parts){command->body, true},
				   terms.comment, force, outcome)) {
		/* The earlier of two refusals counts. */
		accept_objection(change, outcome);
		return false;
	}

	bool alone = !terms.approver && needs_approval(change);
	if (alone && !terms.emergency)
		return refuse_alone(outcome);
	find_effects(change);
	if (!check_effect(change, terms.preview, outcome))
		return false;
	if (bundle || rules.by_admin)
		guard_whole(change);
	if (!force && !terms.preview[0])
		demand_review(change);
	if (force || !objects(change))
		audit_effects(change, command, audited);
	if (force)
		audit_override(change, command->actor);
	if (alone)
		audit_emergency(&change->model->state, command->actor);
	return accept_objection(change, outcome);
}

void change_apply_on_terms(struct model *model, struct command *command, struct change_terms terms,
			   struct outcome *outcome)
{
	struct change_rules rules = command_rules(command);
	struct zonedb *zonedb = &model->zonedb;
	struct change change;

	command->actor.comment = terms.comment;
	zonedb->scope = terms.scope;
	zonedb->author = command->actor.who;
	zonedb->approver = terms.approver;
	begin(&change, model, false);
	if (stage_and_judge(&change, command, terms, outcome)) {
		if (rules.has_warnings && outcome->code == OUTCOME_OK)
			outcome->data = json_incref(zonedb->edits.warnings);
		closings_record(&change.closings, &model->state, command->actor);
		new_paths_withhold(&model->views, &change.start);
		stage_commit(&model->state);
	} else {
		outcome_free(&change.objection);
		stage_drop(&model->state);
		if (rules.expires_locks)
			apply_lock_expiry(model);
	}
	closings_free(&change.closings);
	aftermath_free(&change.aftermath);
	changes_drop(&model->registry, zonedb);
	zonedb->scope = NULL;
	zonedb->author = zonedb->approver = NULL;
	edit_log_free(&zonedb->edits);
}

void change_apply(struct model *model, struct command *command, struct outcome *outcome)
{
	struct change_terms terms = {false, "", ""};

	if (!change_is_staged(model, command)) {
		uint64_t audited = model->state.counters.last_audit;

		/* Off the stage, a pause would show hosts half of a command. */
		fiber_set_unbroken(!command_row(command->type)->pauses);
		apply_command(model, command, outcome);
		changes_record(&model->registry, &model->zonedb, audited);
		fiber_set_unbroken(false);
		return;
	}
	outcome_clear(outcome);
	if (command->type != COMMAND_WITH_TERMS || read_terms(model, command, &terms, outcome))
		change_apply_on_terms(model, command, terms, outcome);
	json_decref(terms.scope);
}

void change_begin_preview(struct change *change, struct model *model)
{
	begin(change, model, true);
}

bool change_try(struct change *change, const struct buf *command, struct outcome *outcome)
{
	outcome_clear(outcome);
	if (!stage_parts(change, change_parts_of(reader_of_buf(command)), NULL, false, outcome))
		return false;
	outcome_free(outcome);
	return true;
}

bool change_check_guard(struct change *change, struct outcome *outcome)
{
	find_effects(change);
	guard_whole(change);
	demand_review(change);
	return accept_objection(change, outcome);
}

json_t *change_report(struct change *change)
{
	find_effects(change);

	json_t *report = preview_report(&change->model->views, &change->start);
	closings_describe(&change->closings, report);
	aftermath_describe(&change->aftermath, report);
	guard_whole(change);
	json_object_set_new(report, "needs_force", json_boolean(objects(change)));
	json_object_set_new(report, "needs_approval", json_boolean(needs_approval(change)));
	return report;
}

void change_end_preview(struct change *change)
{
	outcome_free(&change->objection);
	closings_free(&change->closings);
	aftermath_free(&change->aftermath);
	stage_drop(&change->model->state);
	edit_log_free(&change->model->zonedb.edits);
}

static bool passes(struct change *change, struct change_terms terms, struct outcome *outcome)
{
	if (!check_effect(change, terms.preview, outcome))
		return false;
	if (!terms.preview[0])
		demand_review(change);
	return terms.force || accept_objection(change, outcome);
}

json_t *change_show(struct model *model, const struct buf *command, struct change_terms terms,
		    struct outcome *outcome)
{
	json_t *shown = json_pack("{s[]}", "actions");
	struct change change;

	change_begin_preview(&change, model);
	model->zonedb.scope = terms.scope;
	model->state.stage.actions = json_object_get(shown, "actions");
	if (change_try(&change, command, outcome))
		json_object_set_new(shown, "preview", change_report(&change));
	if (outcome->code != OUTCOME_OK || !passes(&change, terms, outcome)) {
		json_decref(shown);
		shown = NULL;
	}
	model->zonedb.scope = NULL;
	change_end_preview(&change);
	return shown;
}
