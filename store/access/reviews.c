#include "store/access/reviews.h"

#include <inttypes.h>
#include <stdio.h>

#include "common/fiber.h"
#include "store/state/audit.h"

/* Closed reviews make room, oldest first. The audit log has them for longer. */
#define REVIEWS_MAX 2000
#define REVIEWS_BYTES_MAX (64 * MIB)
/* So that one author cannot keep the others from asking. */
#define OPEN_PER_PERSON_MAX 200
#define BYTES_PER_PERSON_MAX (48 * MIB)
#define ID_TEXT_SIZE 24

static const struct json_word states[] = {
	{"open", REVIEW_OPEN},	       {"approved", REVIEW_APPROVED},
	{"rejected", REVIEW_REJECTED}, {"withdrawn", REVIEW_WITHDRAWN},
	{"expired", REVIEW_EXPIRED},   {NULL, 0}};
static const char *const actions[] = {"review.ask", "review.approve", "review.reject",
				      "review.withdraw", "review.expire"};

static void audit(struct state *state, uint64_t id, enum review_state fate, struct actor actor)
{
	sqlite3_stmt *rows = DB_QUERY(
		&state->db, "SELECT author, summary ->> 'summary' FROM reviews WHERE id = ?",
		DB_INT(id));
	char target[ID_TEXT_SIZE];
	struct buf detail = {0};

	while (db_next(rows))
		buf_printf(&detail, "of %s: %s", db_text(rows, 0), db_text(rows, 1));
	snprintf(target, sizeof(target), "%" PRIu64, id);
	audit_write_whole(state, actor, actions[fate], target, buf_text(&detail));
	buf_free(&detail);
}

struct buf reviews_add_command(struct actor author, const struct review_draft *draft)
{
	struct buf out = command_begin(COMMAND_REVIEW_ADD, author);
	const struct reader parts[] = {draft->summary, draft->shown, draft->command};

	buf_str(&out, draft->person);
	buf_str(&out, draft->scope);
	buf_str(&out, draft->comment);
	buf_str(&out, draft->preview);
	buf_u8(&out, draft->forced);
	for (size_t i = 0; i < ARRAY_LEN(parts); i++) {
		buf_u32(&out, (uint32_t)parts[i].left);
		fiber_append(&out, parts[i]);
	}
	return out;
}

static bool is_object_text(struct reader text)
{
	return text.left > 2 && text.at[0] == '{' && text.at[text.left - 1] == '}';
}

static void decode(struct review_draft *draft, struct reader *in)
{
	draft->person = reader_str(in);
	draft->scope = reader_str(in);
	draft->comment = reader_str(in);
	draft->preview = reader_str(in);
	draft->forced = reader_u8(in);
	draft->summary = reader_blob(in);
	draft->shown = reader_blob(in);
	draft->command = reader_blob(in);

	json_t *summary = json_loadb((const char *)draft->summary.at, draft->summary.left, 0, NULL);
	in->failed |= !json_is_object(summary) || !is_object_text(draft->shown);
	json_decref(summary);
}

static bool has_room(struct state *state, const char *condition, size_t count_max, size_t bytes_max,
		     const struct db_value *values)
{
	sqlite3_stmt *rows = db_query(&state->db, condition, values);
	bool room = false;

	while (db_next(rows))
		room = db_int(rows, 0) < count_max && db_int(rows, 1) <= bytes_max;
	return room;
}

#define USAGE "SELECT count(*), ifnull(sum(size), 0) + ? FROM reviews"

static void forget(struct state *state, uint64_t id)
{
	DB_RUN(&state->db, "DELETE FROM reviews WHERE id = ?", DB_INT(id));
	DB_RUN(&state->db, "DELETE FROM review_texts WHERE id = ?", DB_INT(id));
}

static bool make_room(struct state *state, const char *person, size_t size, struct outcome *outcome)
{
	if (!has_room(state, USAGE " WHERE state = 0 AND person = ?", OPEN_PER_PERSON_MAX,
		      BYTES_PER_PERSON_MAX, DB_VALUES(DB_INT(size), DB_TEXT(person))))
		return REFUSE(outcome, OUTCOME_FULL,
			      "one person has at most %d open reviews, of %zu MiB in all; withdraw "
			      "some",
			      OPEN_PER_PERSON_MAX, BYTES_PER_PERSON_MAX / MIB);
	if (!has_room(state, USAGE " WHERE state = 0", REVIEWS_MAX, REVIEWS_BYTES_MAX,
		      DB_VALUES(DB_INT(size))))
		return REFUSE(outcome, OUTCOME_FULL,
			      "there are at most %d open reviews, of %zu MiB in all; decide some",
			      REVIEWS_MAX, REVIEWS_BYTES_MAX / MIB);
	while (!has_room(state, USAGE, REVIEWS_MAX, REVIEWS_BYTES_MAX, DB_VALUES(DB_INT(size))))
		forget(state,
		       db_number(&state->db, "SELECT min(id) FROM reviews WHERE state != 0", NULL));
	return true;
}

/* A script that runs again must not fill the list. */
static uint64_t find_same(struct state *state, const char *author, const struct review_draft *draft)
{
	return DB_NUMBER(
		&state->db,
		"SELECT id FROM reviews CROSS JOIN review_texts USING (id) WHERE state = 0"
		" AND author = ? AND person = ? AND preview = ? AND comment = ? AND command = ?",
		DB_TEXT(author), DB_TEXT(draft->person), DB_TEXT(draft->preview),
		DB_TEXT(draft->comment), DB_BLOB(draft->command.at, draft->command.left));
}

static uint64_t store(struct state *state, struct actor author, const struct review_draft *draft,
		      size_t size)
{
	uint64_t id = ++state->counters.last_review,
		 life_ms = state->settings.review_expiry_seconds * 1000ULL;

	DB_RUN(&state->db,
	       "INSERT INTO reviews VALUES (?, 0, ?, ?, ?, ?, ?, ?, ?, ?, ?, CAST(? AS TEXT), ?, "
	       "'', 0, '')",
	       DB_INT(id), DB_TEXT(author.who), DB_TEXT(draft->person), DB_TEXT(draft->scope),
	       DB_TEXT(draft->comment), DB_TEXT(draft->preview), DB_INT(draft->forced),
	       DB_INT(state->wall_ms), DB_INT(state->wall_ms + life_ms),
	       DB_INT(state->counters.clock + life_ms),
	       DB_BLOB(draft->summary.at, draft->summary.left), DB_INT(size));
	DB_RUN(&state->db, "INSERT INTO review_texts VALUES (?, ?, ?)", DB_INT(id),
	       DB_BLOB(draft->shown.at, draft->shown.left),
	       DB_BLOB(draft->command.at, draft->command.left));
	state_expect(state, state->counters.clock + life_ms);
	author.comment = draft->comment;
	audit(state, id, REVIEW_OPEN, author);
	return id;
}

bool reviews_apply_add(struct state *state, struct command *command, struct outcome *outcome)
{
	size_t size = command->body.left;
	struct review_draft draft;

	decode(&draft, &command->body);
	if (!command_complete(command, outcome))
		return false;
	reviews_expire(state);

	uint64_t id = find_same(state, command->actor.who, &draft);
	if (!id && !make_room(state, draft.person, size, outcome))
		return false;
	outcome->created = !id;
	outcome->data = json_of_u64(id ? id : store(state, command->actor, &draft, size));
	return true;
}

bool reviews_get_open(struct state *state, uint64_t id, struct review *review,
		      struct outcome *outcome)
{
	sqlite3_stmt *rows =
		DB_QUERY(&state->db,
			 "SELECT state, author, person, scope, comment, preview, forced, "
			 "command FROM reviews JOIN review_texts USING (id) WHERE id = ?",
			 DB_INT(id));
	const char *fate = NULL;

	*review = (struct review){0};
	while (db_next(rows)) {
		fate = states[db_int(rows, 0)].word;
		if (db_int(rows, 0) != REVIEW_OPEN)
			continue;
		*review = (struct review){id,
					  mem_strdup(db_text(rows, 1)),
					  mem_strdup(db_text(rows, 2)),
					  mem_strdup(db_text(rows, 3)),
					  mem_strdup(db_text(rows, 4)),
					  mem_strdup(db_text(rows, 5)),
					  db_int(rows, 6)};
		db_copy_blob(rows, 7, &review->command);
	}
	if (!fate)
		return REFUSE_AT(outcome, OUTCOME_NOT_FOUND, "id", "there is no review %" PRIu64,
				 id);
	return review->id ||
	       REFUSE(outcome, OUTCOME_CONFLICT, "review %" PRIu64 " is %s already", id, fate);
}

void review_free(struct review *review)
{
	free(review->author);
	free(review->person);
	free(review->scope);
	free(review->comment);
	free(review->preview);
	buf_free(&review->command);
}

/* The command goes, since it may hold keys. */
void reviews_close(struct state *state, uint64_t id, enum review_state fate, struct actor actor)
{
	DB_RUN(&state->db,
	       "UPDATE reviews SET state = ?, decider = ?, decided = ?, reason = ?, size = size -"
	       " (SELECT length(command) FROM review_texts WHERE id = ?5) WHERE id = ?5",
	       DB_INT(fate), DB_TEXT(actor.who), DB_INT(state->wall_ms),
	       DB_TEXT(actor.comment ? actor.comment : ""), DB_INT(id));
	DB_RUN(&state->db, "UPDATE review_texts SET command = x'' WHERE id = ?", DB_INT(id));
	audit(state, id, fate, actor);
}

static void expire_until(struct state *state, uint64_t clock)
{
	for (uint64_t id;
	     (id = DB_NUMBER(&state->db,
			     "SELECT min(id) FROM reviews WHERE state = 0 AND deadline <= ?",
			     DB_INT(clock)));)
		reviews_close(state, id, REVIEW_EXPIRED, ACTOR_SELF);
}

void reviews_expire(struct state *state)
{
	expire_until(state, state->counters.clock);

	uint64_t next =
		db_number(&state->db, "SELECT min(deadline) FROM reviews WHERE state = 0", NULL);
	if (next)
		state_expect(state, next);
}

void reviews_expire_all(struct state *state)
{
	expire_until(state, INT64_MAX);
}

size_t reviews_count_open(struct state *state)
{
	return db_number(&state->db, "SELECT count(*) FROM reviews WHERE state = 0", NULL);
}

#define HEADS                                                                                      \
	"SELECT id, state, author, comment, created, expires, summary, decider, decided, reason"   \
	" FROM reviews"

static json_t *describe(sqlite3_stmt *row)
{
	json_t *item = json_pack(
		"{so so so so so so}", "id", json_of_u64(db_int(row, 0)), "state",
		json_of_word(states, (uint8_t)db_int(row, 1)), "author",
		json_of_text(db_text(row, 2)), "comment", json_of_text(db_text(row, 3)), "created",
		json_of_time(db_int(row, 4)), "expires", json_of_time(db_int(row, 5)));

	json_object_update_new(item, json_loads(db_text(row, 6), 0, NULL));
	if (db_int(row, 1) != REVIEW_OPEN)
		json_object_update_new(item, json_pack("{so so so}", "decided_by",
						       json_of_text(db_text(row, 7)), "decided",
						       json_of_time(db_int(row, 8)), "reason",
						       json_of_text(db_text(row, 9))));
	return item;
}

json_t *reviews_list(struct state *state, bool all, uint64_t after, size_t limit)
{
	sqlite3_stmt *rows =
		DB_QUERY(&state->db, HEADS " WHERE (? OR state = 0) AND id > ? ORDER BY id LIMIT ?",
			 DB_INT(all), DB_INT(after), DB_INT(limit));
	json_t *items = json_array();

	while (db_next(rows))
		json_array_append_new(items, describe(rows));
	return items;
}

bool reviews_write(struct state *state, uint64_t id, struct buf *out)
{
	sqlite3_stmt *rows = DB_QUERY(&state->db, HEADS " WHERE id = ?", DB_INT(id));
	json_t *head = NULL;

	while (db_next(rows))
		head = describe(rows);
	if (!head)
		return false;
	buf_u8(out, '{');
	json_write_inside(out, head);
	json_decref(head);
	buf_u8(out, ',');
	rows = DB_QUERY(&state->db, "SELECT substr(shown, 2) FROM review_texts WHERE id = ?",
			DB_INT(id));
	while (db_next(rows))
		db_copy_blob(rows, 0, out);
	return true;
}
