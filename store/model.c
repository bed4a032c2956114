#include "store/model.h"

#include "common/text.h"
#include "store/access/rotation.h"
#include "store/access/tokens.h"
#include "store/registry/registration.h"
#include "store/sqlite/schema.h"
#include "store/sqlite/state_file.h"
#include "store/state/parts.h"
#include "store/zoning/aliases.h"
#include "store/zoning/history.h"
#include "store/zoning/locks.h"
#include "store/zoning/zoning.h"

static const struct {
	const char *name;
	size_t offset;
} counter_names[] = {
	{"applied_index", offsetof(struct counters, applied_index)},
	{"clock", offsetof(struct counters, clock)},
	{"revision", offsetof(struct counters, revision)},
	{"last_entry", offsetof(struct counters, last_entry)},
	{"last_key", offsetof(struct counters, last_key)},
	{"last_zone", offsetof(struct counters, last_zone)},
	{"last_zone_row", offsetof(struct counters, last_zone_row)},
	{"last_fence", offsetof(struct counters, last_fence)},
	{"last_history", offsetof(struct counters, last_history)},
	{"last_ddc", offsetof(struct counters, last_ddc)},
	{"ddcs_stamp", offsetof(struct counters, ddcs_stamp)},
	{"last_audit", offsetof(struct counters, last_audit)},
	{"audit_admin", offsetof(struct counters, audit_written[AUDIT_ADMIN])},
	{"audit_fabric", offsetof(struct counters, audit_written[AUDIT_FABRIC])},
	{"audit_dropped", offsetof(struct counters, audit_dropped)},
	{"everyone_70h", offsetof(struct counters, everyone_stamp[LOG_DISCOVERY])},
	{"everyone_71h", offsetof(struct counters, everyone_stamp[LOG_HOSTS])},
	{"unfiltered_70h", offsetof(struct counters, unfiltered_stamp[LOG_DISCOVERY])},
	{"unfiltered_71h", offsetof(struct counters, unfiltered_stamp[LOG_HOSTS])},
};
_Static_assert(ARRAY_LEN(counter_names) * sizeof(uint64_t) == sizeof(struct counters),
	       "every counter is stored");

static uint64_t *counter(struct counters *counters, size_t i)
{
	return (uint64_t *)((char *)counters + counter_names[i].offset);
}

static void load(struct model *model)
{
	sqlite3_stmt *rows = db_query(&model->db, "SELECT nqn FROM cluster", NULL);

	while (db_next(rows))
		text_copy(model->nqn, sizeof(model->nqn), db_text(rows, 0));
	for (size_t i = 0; i < ARRAY_LEN(counter_names); i++)
		*counter(&model->counters, i) =
			DB_NUMBER(&model->db, "SELECT value FROM counters WHERE name = ?",
				  DB_TEXT(counter_names[i].name));
	model->saved = model->counters;
	model->level = (unsigned)schema_version(&model->db);
	settings_load(model);
	nodes_load(model);
	stamps_load(model);
	registry_load(model);
	presence_load(model);
	ddcs_load(model);
	credentials_load(model);
	aliases_load(model);
	zonedb_load(model);
	history_load(model);
	locks_load(model);
	enforce_load(model);
}

bool model_load(struct model *model, struct db *db, struct error *error)
{
	*model = (struct model){.db = *db};
	if (!schema_check(schema_version(&model->db), error)) {
		db_close(&model->db);
		return false;
	}
	schema_upgrade(&model->db, 1);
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
	page_cache_free(&model->pages);
	zonedb_free(model);
	aliases_free(model);
	credentials_free(model);
	ddcs_free(model);
	presence_free(model);
	registry_free(model);
	stamps_free(model);
	settings_free(&model->settings);
}

void model_close(struct model *model)
{
	unload(model);
	db_close(&model->db);
}

void model_begin(struct model *model)
{
	db_run(&model->db, "BEGIN", NULL);
}

void model_commit(struct model *model)
{
	for (size_t i = 0; i < ARRAY_LEN(counter_names); i++)
		if (*counter(&model->counters, i) != *counter(&model->saved, i))
			DB_RUN(&model->db, "REPLACE INTO counters VALUES (?, ?)",
			       DB_TEXT(counter_names[i].name),
			       DB_INT(*counter(&model->counters, i)));
	model->saved = model->counters;
	db_run(&model->db, "COMMIT", NULL);
	stamps_announce(model);
	if (!state_file_wants_checkpoint(&model->db))
		return;
	fiber_yield();
	state_file_checkpoint(&model->db);
}

void model_advance(struct model *model, uint64_t index, uint64_t wall_ms, uint64_t elapsed_ms)
{
	model->counters.applied_index = index;
	model->counters.clock += elapsed_ms;
	model->wall_ms = wall_ms;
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

static bool apply_found(struct model *model, struct command *command, struct outcome *outcome)
{
	const char *nqn = reader_str(&command->body);
	const uint8_t *hash = reader_take(&command->body, SECRET_HASH_SIZE);

	if (!command_complete(command, outcome) || model->nqn[0])
		return false;
	text_copy(model->nqn, sizeof(model->nqn), nqn);
	DB_RUN(&model->db, "INSERT INTO cluster VALUES (?)", DB_TEXT(model->nqn));
	tokens_put_admin(model, hash);
	settings_save(model);
	audit_write(model, command->actor, "cluster.found", model->nqn, "%s", "");
	return true;
}

struct buf model_resume_command(const char *admin_token)
{
	struct buf out = command_begin(COMMAND_RESUME, ACTOR_SELF);

	if (admin_token)
		secret_hash(buf_extend(&out, SECRET_HASH_SIZE), admin_token);
	return out;
}

static bool apply_resume(struct model *model, struct command *command, struct outcome *outcome)
{
	struct counters *counters = &model->counters;
	const uint8_t *hash = reader_take(&command->body, SECRET_HASH_SIZE);

	/* No cluster makes a change per microsecond, so the date is ahead of every lost history. */
	counters->revision = MAX_OF(counters->revision + UINT32_MAX, model->wall_ms * 1000);
	counters->last_fence = counters->last_audit = counters->audit_dropped = counters->revision;
	stamps_everyone(model, LOG_DISCOVERY);
	stamps_everyone(model, LOG_HOSTS);
	audit_write(model, command->actor, hash ? "cluster.restore" : "cluster.recover", model->nqn,
		    "%s", "");
	rotation_clear(model);
	if (hash)
		tokens_put_admin(model, hash);
	for (size_t slot = 0; slot < NODE_SLOTS; slot++)
		if (model->nodes.slots[slot].id)
			nodes_remove(model, &model->nodes.slots[slot], command->actor);
	return true;
}

static bool apply_tick(struct model *model, struct command *command, struct outcome *outcome)
{
	if (!command_complete(command, outcome))
		return false;
	model->deadline = UINT64_MAX;
	locks_expire(model);
	presence_expire(model);
	registry_purge(model);
	parts_expire(model);
	return true;
}

static bool apply_nothing(struct model *model, struct command *command, struct outcome *outcome)
{
	return command_complete(command, outcome);
}

/* SQLite can undo, and the indexes cannot; so they are built again, as after a snapshot. */
static void undo(struct model *model, const struct counters *counters)
{
	stamps_observer observer = model->stamps.observer;
	void *context = model->stamps.context;
	struct counters saved = model->saved;

	db_script(&model->db, "ROLLBACK TO bundle");
	unload(model);
	*model = (struct model){.db = model->db, .wall_ms = model->wall_ms};
	load(model);
	model->counters = *counters;
	model->saved = saved;
	model->stamps.observer = observer;
	model->stamps.context = context;
	model->stamps.everyone = true;
}

static bool apply_bundle(struct model *model, struct command *command, struct outcome *outcome)
{
	struct counters before = model->counters;
	struct command part;

	db_script(&model->db, "SAVEPOINT bundle");
	while (command->body.left && outcome->code == OUTCOME_OK) {
		outcome_free(outcome);
		if (command_decode(&part, reader_blob(&command->body)) && !command->body.failed &&
		    part.type != COMMAND_BUNDLE)
			model_apply(model, &part, outcome);
		else
			(void)REFUSE(outcome, OUTCOME_INVALID, "malformed command");
	}
	if (outcome->code != OUTCOME_OK && model->counters.revision != before.revision)
		undo(model, &before);
	db_script(&model->db, "RELEASE bundle");
	return outcome->code == OUTCOME_OK;
}

void model_apply(struct model *model, struct command *command, struct outcome *outcome)
{
	static bool (*const appliers[COMMAND_TYPES])(struct model *, struct command *,
						     struct outcome *) = {
		[COMMAND_NOTHING] = apply_nothing,
		[COMMAND_FOUND] = apply_found,
		[COMMAND_TICK] = apply_tick,
		[COMMAND_SETTINGS] = settings_apply,
		[COMMAND_NODE_ANNOUNCE] = nodes_apply_announce,
		[COMMAND_NODE_GROW] = nodes_apply_by_id,
		[COMMAND_NODE_LOST] = nodes_apply_by_id,
		[COMMAND_NODE_REMOVE] = nodes_apply_by_id,
		[COMMAND_PRESENCE] = presence_apply,
		[COMMAND_REGISTRATION] = registration_apply,
		[COMMAND_ENTRY_DELETE] = registration_apply_delete,
		[COMMAND_ZONING] = zoning_apply,
		[COMMAND_RESUME] = apply_resume,
		[COMMAND_NODE_AWAY] = nodes_apply_by_id,
		[COMMAND_NODE_BACK] = nodes_apply_by_id,
		[COMMAND_DDC_ADD] = ddcs_apply_add,
		[COMMAND_DDC_REMOVE] = ddcs_apply_remove,
		[COMMAND_DDC_PULLED] = ddcs_apply_pulled,
		[COMMAND_DDC_LOST] = ddcs_apply_lost,
		[COMMAND_TOKEN_ADD] = tokens_apply_add,
		[COMMAND_TOKEN_REVOKE] = tokens_apply_revoke,
		[COMMAND_TOKEN_RESET] = tokens_apply_reset,
		[COMMAND_CREDENTIALS] = credentials_apply,
		[COMMAND_ROTATION_BEGIN] = rotation_apply_begin,
		[COMMAND_ROTATION_STEP] = rotation_apply_step,
		[COMMAND_BUNDLE] = apply_bundle,
		[COMMAND_PART] = parts_apply,
		[COMMAND_JOIN] = parts_refuse,
		[COMMAND_RAISE_LEVEL] = level_apply_raise,
	};
	sqlite3_int64 changes = sqlite3_total_changes64(model->db.handle);

	outcome->code = OUTCOME_OK;
	outcome->error.text[0] = 0;
	outcome->created = false;
	outcome->data = NULL;
	appliers[command->type](model, command, outcome);
	if (sqlite3_total_changes64(model->db.handle) != changes &&
	    command->type != COMMAND_BUNDLE && command->type != COMMAND_PART) {
		stamps_bound(model);
		model->counters.revision++;
	}
}
