#include "store/state/stage.h"

#include "common/assert.h"
#include "common/fiber.h"
#include "store/state/state.h"

#define WRITES_PIECE (256 * KIB)

struct step {
	stage_action commit, drop;
	void *owner, *object;
	uint64_t *number, value; /* for a drop to restore, unless NULL */
};

static struct step step_at(const struct state *state, size_t position)
{
	return ((const struct step *)state->stage.steps.data)[position];
}

size_t stage_position(const struct state *state)
{
	return state->stage.steps.len / sizeof(struct step);
}

static void swap_with_before(void *context)
{
	struct state *state = context;
	struct counters counters = state->counters;
	struct settings settings = state->settings;

	state->counters = state->stage.counters_before;
	state->settings = state->stage.settings_before;
	state->stage.counters_before = counters;
	state->stage.settings_before = settings;
}

void stage_open(struct state *state, bool preview)
{
	ASSERT(!state->stage.open);
	ASSERT(preview || !sqlite3_get_autocommit(state->db.handle));
	state->stage = (struct stage){
		.open = true,
		.preview = preview,
		.fiber = fiber_current(),
		.counters_before = state->counters,
		.settings_before = state->settings,
	};
	if (!preview)
		db_run(&state->db, "SAVEPOINT stage", NULL);
	fiber_around_pauses(swap_with_before, state);
}

static struct buf *write_pieces(const struct state *state, size_t *count)
{
	*count = state->stage.writes.len / sizeof(struct buf);
	return (struct buf *)state->stage.writes.data;
}

static struct buf *room_for_write(struct state *state)
{
	size_t count;
	struct buf *pieces = write_pieces(state, &count);

	if (count && pieces[count - 1].len < WRITES_PIECE)
		return &pieces[count - 1];
	return (struct buf *)buf_extend(&state->stage.writes, sizeof(struct buf));
}

static void close_stage(struct state *state)
{
	size_t count;

	for (struct buf *pieces = write_pieces(state, &count); count; count--)
		buf_free(&pieces[count - 1]);
	buf_free(&state->stage.writes);
	buf_free(&state->stage.steps);
	state->stage = (struct stage){0};
}

static void encode_write(struct buf *out, const char *sql, const struct db_value *values)
{
	buf_append(out, &sql, sizeof(sql));
	for (; values->type; values++) {
		buf_u8(out, (uint8_t)values->type);
		if (values->type == SQLITE_INTEGER)
			buf_u64(out, values->number);
		else if (values->type == SQLITE_TEXT)
			buf_str(out, values->bytes);
		else
			buf_blob(out, values->bytes, values->number);
	}
	buf_u8(out, 0);
}

static struct db_value decode_value(struct reader *in)
{
	int type = reader_u8(in);

	if (type == SQLITE_INTEGER)
		return DB_INT(reader_u64(in));
	if (type == SQLITE_TEXT)
		return DB_TEXT(reader_str(in));
	if (!type)
		return (struct db_value){0};

	struct reader blob = reader_blob(in);
	return DB_BLOB(blob.at, blob.left);
}

static void run_writes(struct state *state, struct reader in)
{
	struct buf values = {0};

	for (; in.left; fiber_yield()) {
		struct db_value value;
		const char *sql;

		reader_copy(&in, &sql, sizeof(sql));
		values.len = 0;
		do {
			value = decode_value(&in);
			buf_append(&values, &value, sizeof(value));
		} while (value.type);
		db_run(&state->db, sql, (const struct db_value *)values.data);
	}
	buf_free(&values);
}

void stage_commit(struct state *state)
{
	size_t count;
	struct buf *pieces = write_pieces(state, &count);

	ASSERT(state->stage.open && !state->stage.preview);
	db_run(&state->db, "RELEASE stage", NULL);
	for (size_t i = 0; i < count; i++) {
		db_split_transaction(&state->db);
		run_writes(state, reader_of_buf(&pieces[i]));
		buf_free(&pieces[i]);
	}
	fiber_around_pauses(NULL, NULL);
	for (size_t i = 0; i < stage_position(state); i++) {
		struct step step = step_at(state, i);

		if (step.commit) {
			step.commit(step.owner, step.object);
			fiber_yield();
		}
	}
	close_stage(state);
}

void stage_drop(struct state *state)
{
	ASSERT(state->stage.open);
	fiber_around_pauses(NULL, NULL);
	swap_with_before(state);
	if (!state->stage.preview)
		db_script(&state->db, "ROLLBACK TO stage; RELEASE stage");
	for (size_t i = stage_position(state); i-- > 0;) {
		struct step step = step_at(state, i);

		if (step.number)
			*step.number = step.value;
		if (step.drop) {
			fiber_yield();
			step.drop(step.owner, step.object);
		}
	}
	close_stage(state);
}

bool stage_is_paused(const struct state *state)
{
	return state->stage.open && state->stage.fiber != fiber_current();
}

void stage_yield(const struct state *state)
{
	if (state->stage.open)
		fiber_yield();
}

uint64_t stage_base(const struct state *state)
{
	return (state->stage.open ? &state->stage.counters_before : &state->counters)->revision;
}

void stage_write(struct state *state, const char *sql, const struct db_value *values)
{
	ASSERT(!stage_is_paused(state));
	if (!state->stage.open) {
		db_run(&state->db, sql, values);
	} else if (!state->stage.preview) {
		encode_write(room_for_write(state), sql, values);
		state->stage.write_count++;
	}
}

static void add_step(struct state *state, struct step step)
{
	ASSERT(!stage_is_paused(state));
	if (state->stage.open)
		buf_append(&state->stage.steps, &step, sizeof(step));
	else if (step.commit)
		step.commit(step.owner, step.object);
}

void stage_add(struct state *state, stage_action commit, stage_action drop, void *owner,
	       void *object)
{
	add_step(state, (struct step){commit, drop, owner, object});
}

void stage_keep(struct state *state, uint64_t *number)
{
	add_step(state, (struct step){.number = number, .value = *number});
}

void stage_create(struct state *state, struct lifetime *lifetime, stage_action destroy, void *owner,
		  void *object)
{
	*lifetime = (struct lifetime){.since = state_next_revision(state)};
	stage_add(state, NULL, destroy, owner, object);
}

void stage_retire(struct state *state, struct lifetime *lifetime, stage_action destroy, void *owner,
		  void *object)
{
	lifetime->until = state_next_revision(state);
	add_step(state, (struct step){destroy, NULL, owner, object, &lifetime->until, 0});
}

void stage_objects(const struct state *state, size_t position, stage_action destroy,
		   struct vec *objects)
{
	for (; position < stage_position(state); position++) {
		struct step step = step_at(state, position);

		if (step.commit == destroy || step.drop == destroy)
			vec_push(objects, step.object);
	}
}
