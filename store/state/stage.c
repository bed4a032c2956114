#include "store/state/stage.h"

#include "common/fiber.h"
#include "store/state/state.h"

struct step {
	stage_action commit, drop;
	void *owner, *object;
	uint64_t *number, value; /* for a drop to restore, unless NULL */
};

/* The bytes of its values follow them. */
struct write {
	const char *sql;
	struct db_value values[];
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
	state->stage = (struct stage){true, preview, state->counters, state->settings};
	if (!preview)
		db_run(&state->db, "SAVEPOINT stage", NULL);
	fiber_around_pauses(swap_with_before, state);
}

static void close_stage(struct state *state)
{
	VEC_EACH (struct write *, write, &state->stage.writes) {
		free(write);
		fiber_yield();
	}
	vec_free(&state->stage.writes);
	buf_free(&state->stage.steps);
	state->stage = (struct stage){0};
}

void stage_commit(struct state *state)
{
	db_run(&state->db, "RELEASE stage", NULL);
	VEC_EACH (const struct write *, write, &state->stage.writes) {
		db_run(&state->db, write->sql, write->values);
		fiber_yield();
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

void stage_yield(const struct state *state)
{
	if (state->stage.open)
		fiber_yield();
}

uint64_t stage_base(const struct state *state)
{
	return (state->stage.open ? &state->stage.counters_before : &state->counters)->revision;
}

static size_t size_of_bytes(const struct db_value *value)
{
	if (value->type == SQLITE_TEXT)
		return strlen(value->bytes) + 1;
	return value->type == SQLITE_BLOB ? value->number : 0;
}

static struct write *copy_write(const char *sql, const struct db_value *values)
{
	size_t count = 0, bytes = 0;

	for (; values[count].type; count++)
		bytes += size_of_bytes(&values[count]);

	struct write *write = mem_alloc(sizeof(*write) + (count + 1) * sizeof(*values) + bytes);
	uint8_t *room = (uint8_t *)&write->values[count + 1];
	write->sql = sql;
	for (size_t i = 0; i < count; i++) {
		size_t size = size_of_bytes(&values[i]);

		write->values[i] = values[i];
		write->values[i].bytes = size ? memcpy(room, values[i].bytes, size) : NULL;
		room += size;
	}
	return write;
}

void stage_write(struct state *state, const char *sql, const struct db_value *values)
{
	if (!state->stage.open)
		db_run(&state->db, sql, values);
	else if (!state->stage.preview)
		vec_push(&state->stage.writes, copy_write(sql, values));
}

static void add_step(struct state *state, struct step step)
{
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
