#include "store/access/repeats.h"

#include "common/text.h"

#define PER_ACTOR_MAX 100000
#define EXPIRED_PER_REQUEST 8
/* Beyond this much in all, only short bodies are kept. */
#define ANSWER_BYTES_MAX (64 * MIB)
#define SHORT_BODY KIB

#define KEY_OF_ID(id) DB_BLOB((id)->key, sizeof((id)->key))

static uint64_t last_serial(struct state *state, const char *actor)
{
	return DB_NUMBER(&state->db, "SELECT max(serial) FROM requests WHERE actor = ?",
			 DB_TEXT(actor));
}

static bool has_room(struct state *state, const char *actor)
{
	uint64_t last = last_serial(state, actor);

	return last < PER_ACTOR_MAX || !DB_NUMBER(&state->db,
						  "SELECT count(*) FROM requests WHERE actor = ? "
						  "AND serial = ? AND expires > ?",
						  DB_TEXT(actor), DB_INT(last - PER_ACTOR_MAX + 1),
						  DB_INT(state->counters.clock));
}

bool repeats_check(struct repeats *repeats, const struct repeat_id *id, const char *actor,
		   struct outcome *outcome)
{
	struct state *state = repeats->state;
	sqlite3_stmt *rows = DB_QUERY(&state->db,
				      "SELECT fingerprint = ?, length(answer) FROM requests WHERE "
				      "key = ? AND expires > ?",
				      DB_BLOB(id->fingerprint, sizeof(id->fingerprint)),
				      KEY_OF_ID(id), DB_INT(state->counters.clock));
	bool known = false, same = false, answered = false;

	while (db_next(rows)) {
		known = true;
		same = db_int(rows, 0);
		answered = db_int(rows, 1);
	}
	outcome->created = !known;
	if (known && !same)
		return REFUSE_AT(outcome, OUTCOME_KEY_REUSED, "Idempotency-Key",
				 "was used for another request; send a new key with each");
	if (answered)
		return REFUSE(outcome, OUTCOME_REPEATED, "the request has been answered");
	return known || has_room(state, actor) ||
	       REFUSE_AT(outcome, OUTCOME_THROTTLED, "Idempotency-Key",
			 "this token has sent %d in %d minutes; wait, or write without one",
			 PER_ACTOR_MAX, REPEATS_KEPT_MS / 60000);
}

static void forget(struct repeats *repeats, sqlite3_stmt *deleted)
{
	while (db_next(deleted))
		repeats->answer_bytes -= db_int(deleted, 0);
}

static void write_answer(struct buf *out, const struct repeats *repeats,
			 const struct repeat_answer *answer)
{
	size_t len = answer->body.len;
	bool cut = answer->cut || len > REPEAT_ANSWER_MAX ||
		   (len > SHORT_BODY && repeats->answer_bytes + len > ANSWER_BYTES_MAX);

	buf_u16(out, (uint16_t)answer->status);
	buf_str(out, answer->etag);
	buf_u8(out, cut);
	buf_append(out, answer->body.data, cut ? 0 : len);
}

void repeats_record(struct repeats *repeats, const struct repeat_id *id, const char *actor,
		    const struct repeat_answer *answer)
{
	struct state *state = repeats->state;
	uint64_t now = state->counters.clock;
	struct buf bytes = {0};

	/* Rows are added in the order in which they expire. */
	forget(repeats,
	       DB_QUERY(&state->db,
			"DELETE FROM requests WHERE key = ?1 OR (expires <= ?2 AND rowid IN (SELECT"
			" rowid FROM requests ORDER BY rowid LIMIT ?3)) RETURNING length(answer)",
			KEY_OF_ID(id), DB_INT(now), DB_INT(EXPIRED_PER_REQUEST)));
	if (answer)
		write_answer(&bytes, repeats, answer);
	DB_RUN(&state->db, "INSERT INTO requests VALUES (?, ?, ?, ?, ?, ?, ?)", KEY_OF_ID(id),
	       DB_TEXT(actor), DB_INT(last_serial(state, actor) + 1), DB_INT(now + REPEATS_KEPT_MS),
	       DB_BLOB(id->fingerprint, sizeof(id->fingerprint)),
	       DB_BLOB(id->nonce, sizeof(id->nonce)), DB_BLOB(bytes.data, bytes.len));
	repeats->answer_bytes += bytes.len;
	buf_free(&bytes);
}

void repeats_recall(struct repeats *repeats, struct repeat_id *id, struct repeat_answer *answer)
{
	sqlite3_stmt *rows =
		DB_QUERY(&repeats->state->db, "SELECT nonce, answer FROM requests WHERE key = ?",
			 KEY_OF_ID(id));

	while (db_next(rows)) {
		struct reader nonce = db_blob(rows, 0), in = db_blob(rows, 1);

		reader_copy(&nonce, id->nonce, sizeof(id->nonce));
		answer->status = reader_u16(&in);
		text_copy(answer->etag, sizeof(answer->etag), reader_str(&in));
		answer->cut = reader_u8(&in);
		buf_append(&answer->body, in.at, in.left);
	}
}

uint64_t repeats_window_ms(const struct repeats *repeats, uint64_t clock)
{
	uint64_t since = repeats->state->counters.requests_since;

	return since ? MIN_OF(MAX_OF(clock, since) - since, REPEATS_KEPT_MS) : REPEATS_KEPT_MS;
}

void repeats_load(struct repeats *repeats)
{
	repeats->answer_bytes =
		db_number(&repeats->state->db, "SELECT sum(length(answer)) FROM requests", NULL);
}
