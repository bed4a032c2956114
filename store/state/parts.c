#include "store/state/parts.h"

#include "common/fiber.h"

#define KEPT_MS 60000

struct buf parts_command(uint64_t id, struct reader whole, size_t offset)
{
	struct buf out =
		command_begin(offset < whole.left ? COMMAND_PART : COMMAND_JOIN, ACTOR_SELF);

	buf_u64(&out, id);
	buf_u32(&out, (uint32_t)MIN_OF(offset, whole.left));
	if (offset < whole.left)
		buf_blob(&out, whole.at + offset, MIN_OF(whole.left - offset, PART_BYTES));
	return out;
}

bool parts_apply(struct state *state, struct command *command, struct outcome *outcome)
{
	uint64_t id = reader_u64(&command->body), expires = state->counters.clock + KEPT_MS;
	uint32_t offset = reader_u32(&command->body);
	struct reader bytes = reader_blob(&command->body);

	if (!command_complete(command, outcome))
		return false;
	DB_RUN(&state->db, "REPLACE INTO parts VALUES (?, ?, ?, ?)", DB_INT(id), DB_INT(offset),
	       DB_INT(expires), DB_BLOB(bytes.at, bytes.left));
	state_expect(state, expires);
	return true;
}

/* Appends the part that continues whole. */
static bool read_next(struct state *state, uint64_t id, struct buf *whole)
{
	size_t offset = whole->len;
	sqlite3_stmt *rows =
		DB_QUERY(&state->db, "SELECT bytes FROM parts WHERE id = ? AND start = ?",
			 DB_INT(id), DB_INT(offset));

	while (db_next(rows))
		db_copy_blob(rows, 0, whole);
	return whole->len > offset;
}

bool parts_join(struct state *state, const struct command *command, struct buf *whole)
{
	struct reader body = command->body;
	uint64_t id = reader_u64(&body);
	uint32_t len = reader_u32(&body);

	buf_reserve(whole, MIN_OF(len, COMMAND_MAX));
	for (bool more = true; more; fiber_yield()) {
		size_t start = whole->len;

		more = read_next(state, id, whole);
		DB_RUN(&state->db, "DELETE FROM parts WHERE id = ? AND start = ?", DB_INT(id),
		       DB_INT(start));
		db_split_transaction(&state->db);
	}
	return !body.failed && whole->len == len;
}

struct reader parts_summary(const struct command *command)
{
	struct reader body = command->body;

	reader_u64(&body);
	reader_u32(&body);
	return body;
}

bool parts_refuse(struct state *state, struct command *command, struct outcome *outcome)
{
	return REFUSE(outcome, OUTCOME_UNAVAILABLE,
		      "the cluster took too long to store this change, and has not made it");
}

void parts_expire(struct state *state)
{
	DB_RUN(&state->db, "DELETE FROM parts WHERE expires <= ?", DB_INT(state->counters.clock));
	uint64_t next = db_number(&state->db, "SELECT min(expires) FROM parts", NULL);
	if (next)
		state_expect(state, next);
}
