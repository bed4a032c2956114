#include "store/model.h"

#include "common/assert.h"
#include "common/text.h"
#include "common/thread_role.h"
#include "store/change.h"
#include "store/command_table.h"
#include "store/registry/approvals.h"
#include "store/request.h"
#include "store/sqlite/schema.h"
#include "store/state/audit.h"
#include "store/state/level.h"
#include "store/state/sessions.h"
#include "store/views/impact.h"
#include "store/zoning/aliases.h"
#include "store/zoning/history.h"
#include "store/zoning/locks.h"

/* Each part is given those that it needs, and no others. */
static void connect_parts(struct model *model)
{
	struct state *state = &model->state;
	struct registry *registry = &model->registry;

	model->nodes.state = model->credentials.state = model->names.state = state;
	model->agents.state = model->repeats.state = state;
	model->controller_ids.nodes = &model->nodes;
	model->registry = (struct registry){state, impact_entry, &model->views};
	model->presence = (struct presence){state, registry, &model->nodes};
	model->ddcs = (struct ddcs){state, registry, &model->nodes};
	model->zonedb = (struct zonedb){state, impact_zone, &model->views};
	model->views = (struct views){state,
				      registry,
				      &model->nodes,
				      &model->presence,
				      &model->credentials,
				      &model->zonedb,
				      &model->agents,
				      &model->ddcs,
				      .zones = {state, registry},
				      .stamps = {state}};
}

static void load(struct model *model)
{
	struct state *state = &model->state;
	sqlite3_stmt *rows = db_query(&state->db, "SELECT nqn FROM cluster", NULL);

	while (db_next(rows))
		text_copy(state->nqn, sizeof(state->nqn), db_text(rows, 0));
	counters_load(&state->counters, &state->db);
	state->saved = state->counters;
	connect_parts(model);
	level_load(state);
	nodes_load(&model->nodes);
	controller_ids_load(&model->controller_ids);
	stamps_load(&model->views.stamps);
	registry_load(&model->registry);
	presence_load(&model->presence);
	ddcs_load(&model->ddcs);
	agents_load(&model->agents);
	withheld_load(&model->views);
	credentials_load(&model->credentials);
	approvals_load(state);
	names_load(&model->names);
	aliases_load(&model->zonedb);
	zonedb_load(&model->zonedb);
	history_load(&model->zonedb);
	locks_load(&model->zonedb);
	active_zones_load(&model->views.zones, &model->zonedb);
	repeats_load(&model->repeats);
	retention_load(&model->retention, state);
	state->admitted.observer = impact_admission;
	state->admitted.context = &model->views;
}

bool model_load(struct model *model, struct db *db, struct error *error)
{
	*model = (struct model){.state.db = *db};
	if (!schema_check(schema_version(&model->state.db), error)) {
		db_close(&model->state.db);
		return false;
	}
	schema_open(&model->state.db);
	load(model);
	return true;
}

bool model_open(struct model *model, const char *path, struct error *error)
{
	struct db db;

	return db_open(&db, path, SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE, error) &&
	       model_load(model, &db, error);
}

static void unload(struct model *model)
{
	retention_free(&model->retention);
	page_cache_free(&model->views.pages);
	active_zones_free(&model->views.zones, &model->zonedb);
	zonedb_free(&model->zonedb);
	aliases_free(&model->zonedb);
	names_free(&model->names);
	credentials_free(&model->credentials);
	withheld_free(&model->views.withheld);
	agents_free(&model->agents);
	ddcs_free(&model->ddcs);
	presence_free(&model->presence);
	registry_free(&model->registry);
	stamps_free(&model->views.stamps);
	settings_free(&model->state.settings);
	admitted_free(&model->state);
}

void model_close(struct model *model)
{
	unload(model);
	db_close(&model->state.db);
}

void model_begin(struct model *model)
{
	db_run(&model->state.db, "BEGIN", NULL);
}

void model_commit(struct model *model)
{
	ASSERT(!model->state.stage.open);
	audit_trim(&model->state);
	sessions_save(&model->state);
	counters_save(&model->state.counters, &model->state.saved, &model->state.db);
	db_run(&model->state.db, "COMMIT", NULL);
}

void model_announce(struct model *model)
{
	stamps_announce(&model->views.stamps);
}

void model_advance(struct model *model, uint64_t index, uint64_t wall_ms, uint64_t elapsed_ms)
{
	ASSERT(!model->state.stage.open);
	model->state.counters.applied_index = index;
	model->state.counters.clock += elapsed_ms;
	model->state.wall_ms = wall_ms;
}

void model_apply(struct model *model, struct command *command, struct outcome *outcome)
{
	ASSERT(thread_may_act_as(THREAD_SERVICE));
	ASSERT(!model->state.stage.open);
	ASSERT(!sqlite3_get_autocommit(model->state.db.handle));
	(command->type == COMMAND_REQUEST ? request_apply : change_apply)(model, command, outcome);
	ASSERT(!model->state.stage.open);
	retention_trim(&model->retention);
}

bool model_may_take_long(const struct model *model, const struct command *command)
{
	struct command inner = *command;

	if (inner.type == COMMAND_REQUEST && !request_unwrap(&inner))
		return false;
	return command_row(inner.type)->pauses || change_is_staged(model, &inner);
}

struct buf model_found_command(const char *nqn, const char *admin_token)
{
	struct buf out = command_begin(COMMAND_FOUND, ACTOR_SELF);
	uint8_t hash[SECRET_HASH_SIZE];

	secret_hash(hash, admin_token);
	buf_str(&out, nqn);
	buf_append(&out, hash, sizeof(hash));
	return out;
}

struct buf model_resume_command(const char *admin_token)
{
	struct buf out = command_begin(COMMAND_RESUME, ACTOR_SELF);

	if (admin_token)
		secret_hash(buf_extend(&out, SECRET_HASH_SIZE), admin_token);
	return out;
}
