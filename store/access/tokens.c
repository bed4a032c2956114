#include "store/access/tokens.h"

#include "common/text.h"
#include "store/state/audit.h"
#include "store/state/scope.h"

#define TOKENS_MAX 1000
/* So that a restart of every node costs a lifetime at most this much. */
#define NOTE_CLOCK_MS 60000

#define OF_TOKENS " FROM tokens LEFT JOIN deadlines USING (hash)"
#define OF_SIGN_INS " FROM sign_ins LEFT JOIN deadlines USING (hash)"
#define OTHER_ADMINS                                                                               \
	"SELECT count(*)" OF_TOKENS " WHERE " TOKEN_LIVES " AND name != ?3 AND role = ?4"

const struct json_word token_roles[] = {{"viewer", ROLE_VIEWER},
					{"editor", ROLE_EDITOR},
					{"zoning", ROLE_ZONING},
					{"admin", ROLE_ADMIN},
					{NULL, 0}};

static const uint8_t stored_roles[] = {
	[ROLE_VIEWER] = 1, [ROLE_ZONING] = 2, [ROLE_ADMIN] = 3, [ROLE_EDITOR] = 4};

uint8_t tokens_role_stored(uint8_t role)
{
	return stored_roles[role];
}

uint8_t tokens_role_of(uint64_t stored)
{
	uint8_t role = ROLE_ADMIN;

	while (role && stored_roles[role] != stored)
		role--;
	return role;
}

uint8_t tokens_read_role(const struct state *state, struct reader *in)
{
	uint8_t role = tokens_role_of(reader_u8(in));

	in->failed |= !role || (role == ROLE_EDITOR && state->old.editors_unknown);
	return role;
}

const char *tokens_plain_name(const char *name)
{
	return strchr(name, ':') ? strchr(name, ':') + 1 : name;
}

static void copy_account(char out[TOKEN_NAME_SIZE], const char *name)
{
	text_copy_lower(out, TOKEN_NAME_SIZE,
			strchr(name, '\\') ? strrchr(name, '\\') + 1 : tokens_plain_name(name));
	out[strcspn(out, "@")] = 0;
}

bool tokens_are_one_person(const char *a, const char *b)
{
	char left[TOKEN_NAME_SIZE], right[TOKEN_NAME_SIZE];

	copy_account(left, a);
	copy_account(right, b);
	return strcmp(left, right) == 0;
}

static void put(struct state *state, const char *name, const uint8_t *hash, uint8_t role,
		uint64_t expires)
{
	DB_RUN(&state->db,
	       "REPLACE INTO tokens (name, hash, role, created, expires) VALUES (?, ?, ?, ?, ?)",
	       DB_TEXT(name), DB_BLOB(hash, SECRET_HASH_SIZE), DB_INT(tokens_role_stored(role)),
	       DB_INT(state->wall_ms), DB_INT(expires));
}

void tokens_put_admin(struct state *state, const uint8_t hash[SECRET_HASH_SIZE])
{
	put(state, TOKEN_ADMIN, hash, ROLE_ADMIN, 0);
}

void tokens_set_lifetime(struct state *state, const uint8_t hash[SECRET_HASH_SIZE], uint64_t ttl_ms)
{
	db_run(&state->db,
	       "DELETE FROM deadlines WHERE hash NOT IN (SELECT hash FROM tokens UNION ALL SELECT "
	       "hash FROM sign_ins)",
	       NULL);
	DB_RUN(&state->db, "REPLACE INTO deadlines VALUES (?, ?)", DB_BLOB(hash, SECRET_HASH_SIZE),
	       DB_INT(state->counters.clock + ttl_ms));
	tokens_expect(state);
}

void tokens_expect(struct state *state)
{
	uint64_t now = state->counters.clock;
	uint64_t next = DB_NUMBER(
		&state->db, "SELECT min(deadline) FROM deadlines WHERE deadline > ?", DB_INT(now));

	if (next)
		state_expect(state, MIN_OF(next, now + NOTE_CLOCK_MS));
}

#define DATES                                                                                      \
	"(SELECT hash, expires FROM tokens WHERE expires UNION ALL SELECT hash, expires FROM "     \
	"sign_ins)"

void tokens_adopt_dates(struct state *state)
{
	DB_RUN(&state->db, "REPLACE INTO deadlines SELECT hash, ?1 + expires - ?2 FROM " DATES,
	       DB_INT(state->counters.clock), DB_INT(state->wall_ms));
	tokens_expect(state);
}

void tokens_follow_date(struct state *state)
{
	DB_RUN(&state->db,
	       "UPDATE deadlines SET deadline = ?1 + expires - ?2 FROM " DATES
	       " AS dates WHERE dates.hash = deadlines.hash AND deadline > ?1 + expires - ?2",
	       DB_INT(state->counters.clock), DB_INT(state->wall_ms));
	tokens_expect(state);
}

#define COLUMNS(table)                                                                             \
	"SELECT name, role, created, expires, scope, (SELECT person FROM makers WHERE "            \
	"makers.hash = " table ".hash)"
#define VALID " WHERE hash = ?3 AND " TOKEN_LIVES

static void read_row(struct token *token, sqlite3_stmt *row)
{
	text_copy(token->name, sizeof(token->name), db_text(row, 0));
	text_copy(token->person, sizeof(token->person),
		  db_text(row, 5)[0] ? db_text(row, 5) : tokens_plain_name(token->name));
	token->role = tokens_role_of(db_int(row, 1));
	token->created = db_int(row, 2);
	token->expires = db_int(row, 3);
	json_decref(token->scope);
	token->scope = scope_parse(db_text(row, 4));
}

bool tokens_find(struct state *state, struct token *token, struct instant now)
{
	/* The time that comparing hashes takes tells nothing about the token. */
	sqlite3_stmt *rows = DB_QUERY(&state->db,
				      COLUMNS("tokens") OF_TOKENS VALID
				      " UNION ALL " COLUMNS("sign_ins") OF_SIGN_INS VALID,
				      DB_INT(now.clock), DB_INT(now.wall_ms),
				      DB_BLOB(token->hash, sizeof(token->hash)));

	token->role = 0;
	while (db_next(rows))
		read_row(token, rows);
	return token->role != 0;
}

bool tokens_is_valid(struct state *state, const uint8_t hash[SECRET_HASH_SIZE], struct instant now)
{
	struct token token = {0};

	memcpy(token.hash, hash, sizeof(token.hash));
	bool valid = tokens_find(state, &token, now);
	json_decref(token.scope);
	return valid;
}

json_t *tokens_describe(const struct token *token)
{
	json_t *item = json_pack("{so so so so?}", "name", json_of_text(token->name), "role",
				 json_of_word(token_roles, token->role), "created",
				 json_of_time(token->created), "expires",
				 token->expires ? json_of_time(token->expires) : NULL);

	if (token->person[0] && strcmp(token->person, tokens_plain_name(token->name)) != 0)
		json_object_set_new(item, "counts_as", json_of_text(token->person));
	scope_describe(token->scope, item);
	return item;
}

json_t *tokens_list(struct state *state, const char *first, size_t limit)
{
	sqlite3_stmt *rows = DB_QUERY(
		&state->db, COLUMNS("tokens") " FROM tokens WHERE name >= ? ORDER BY name LIMIT ?",
		DB_TEXT(first), DB_INT(limit));
	json_t *items = json_array();
	struct token token = {0};

	while (db_next(rows)) {
		read_row(&token, rows);
		json_array_append_new(items, tokens_describe(&token));
	}
	json_decref(token.scope);
	return items;
}

static bool exists(struct state *state, const char *name)
{
	return DB_NUMBER(&state->db, "SELECT count(*) FROM tokens WHERE name = ?", DB_TEXT(name));
}

/* An expired token stays in the list, until its name or its place is needed. */
static void make_room(struct state *state, const char *name)
{
	bool full = db_number(&state->db, "SELECT count(*) FROM tokens", NULL) >= TOKENS_MAX;

	DB_RUN(&state->db,
	       "DELETE FROM tokens WHERE (? OR name = ?) AND hash IN (SELECT hash FROM deadlines "
	       "WHERE deadline <= ?)",
	       DB_INT(full && !exists(state, name)), DB_TEXT(name), DB_INT(state->counters.clock));
}

/* Fills in whom the token of that name, which is applying a command, counts as. */
static void find_person(struct state *state, const char *name, char person[TOKEN_NAME_SIZE])
{
	sqlite3_stmt *rows = DB_QUERY(
		&state->db, "SELECT person FROM tokens JOIN makers USING (hash) WHERE name = ?",
		DB_TEXT(name));

	text_copy(person, TOKEN_NAME_SIZE, tokens_plain_name(name));
	while (db_next(rows))
		text_copy(person, TOKEN_NAME_SIZE, db_text(rows, 0));
}

static void note_maker(struct state *state, const uint8_t *hash, const char *maker)
{
	char person[TOKEN_NAME_SIZE];

	find_person(state, maker, person);
	db_run(&state->db, "DELETE FROM makers WHERE hash NOT IN (SELECT hash FROM tokens)", NULL);
	DB_RUN(&state->db, "REPLACE INTO makers VALUES (?, ?)", DB_BLOB(hash, SECRET_HASH_SIZE),
	       DB_TEXT(person));
}

struct buf tokens_add_command(struct actor actor, const struct token *token, uint32_t ttl_seconds)
{
	struct buf out = command_begin(COMMAND_TOKEN_ADD, actor);

	buf_str(&out, token->name);
	buf_append(&out, token->hash, sizeof(token->hash));
	buf_u8(&out, tokens_role_stored(token->role));
	buf_u32(&out, ttl_seconds);
	if (token->scope) {
		json_write(&out, token->scope);
		buf_u8(&out, 0);
	}
	return out;
}

bool tokens_apply_add(struct state *state, struct command *command, struct outcome *outcome)
{
	const char *name = reader_str(&command->body);
	const uint8_t *hash = reader_take(&command->body, SECRET_HASH_SIZE);
	uint8_t role = tokens_read_role(state, &command->body);
	uint64_t ttl_ms = reader_u32(&command->body) * 1000ULL;
	const char *scope =
		!state->old.tokens_unscoped && command->body.left ? reader_str(&command->body) : "";

	if (!command_complete(command, outcome))
		return false;
	if (!state->old.tokens_by_date)
		make_room(state, name);
	if (exists(state, name))
		return REFUSE_AT(outcome, OUTCOME_CONFLICT, "name", "there is a token '%s' already",
				 name);
	if (db_number(&state->db, "SELECT count(*) FROM tokens", NULL) >= TOKENS_MAX)
		return REFUSE(outcome, OUTCOME_FULL, "there are %d tokens; revoke some",
			      TOKENS_MAX);
	put(state, name, hash, role, ttl_ms ? state->wall_ms + ttl_ms : 0);
	if (ttl_ms && !state->old.tokens_by_date)
		tokens_set_lifetime(state, hash, ttl_ms);
	if (state->settings.require_review)
		note_maker(state, hash, command->actor.who);
	if (scope[0])
		DB_RUN(&state->db, "UPDATE tokens SET scope = ? WHERE name = ?", DB_TEXT(scope),
		       DB_TEXT(name));
	audit_write(state, command->actor, "token.add", name, "role %s%s%s",
		    token_roles[role - 1].word, scope[0] ? ", scope " : "", scope);
	return true;
}

struct buf tokens_vouch_command(struct actor actor, const char *name)
{
	struct buf out = command_begin(COMMAND_TOKEN_VOUCH, actor);

	buf_str(&out, name);
	return out;
}

bool tokens_apply_vouch(struct state *state, struct command *command, struct outcome *outcome)
{
	const char *name = reader_str(&command->body);
	char maker[TOKEN_NAME_SIZE], voucher[TOKEN_NAME_SIZE];

	if (!command_complete(command, outcome))
		return false;
	if (!exists(state, name))
		return REFUSE_AT(outcome, OUTCOME_NOT_FOUND, "name", "there is no token '%.64s'",
				 name);
	find_person(state, name, maker);
	find_person(state, command->actor.who, voucher);
	if (strcmp(maker, name) == 0)
		return true;
	if (tokens_are_one_person(maker, voucher))
		return REFUSE(outcome, OUTCOME_DENIED,
			      "%s made this token, so another administrator must vouch for it",
			      maker);
	DB_RUN(&state->db,
	       "DELETE FROM makers WHERE hash IN (SELECT hash FROM tokens WHERE name = ?)",
	       DB_TEXT(name));
	audit_write(state, command->actor, "token.vouch", name, "made by %s", maker);
	return true;
}

struct buf tokens_revoke_command(struct actor actor, const char *name)
{
	struct buf out = command_begin(COMMAND_TOKEN_REVOKE, actor);

	buf_str(&out, name);
	return out;
}

bool tokens_apply_revoke(struct state *state, struct command *command, struct outcome *outcome)
{
	const char *name = reader_str(&command->body);

	if (DB_NUMBER(&state->db, "SELECT count(*) FROM sign_ins WHERE name = ?", DB_TEXT(name))) {
		DB_RUN(&state->db, "DELETE FROM sign_ins WHERE name = ?", DB_TEXT(name));
		audit_write(state, command->actor, "person.sign_out", name, "%s", "");
		return true;
	}
	if (!exists(state, name))
		return REFUSE_AT(outcome, OUTCOME_NOT_FOUND, "name", "there is no token '%.64s'",
				 name);
	if (!DB_NUMBER(&state->db,
		       state->old.tokens_unscoped ? OTHER_ADMINS
						  : OTHER_ADMINS " AND scope IS NULL",
		       DB_INT(state->counters.clock), DB_INT(state->wall_ms), DB_TEXT(name),
		       DB_INT(tokens_role_stored(ROLE_ADMIN))))
		return REFUSE(outcome, OUTCOME_CONFLICT,
			      "this is the last administrator's token; add another first");
	DB_RUN(&state->db, "DELETE FROM tokens WHERE name = ?", DB_TEXT(name));
	audit_write(state, command->actor, "token.revoke", name, "%s", "");
	return true;
}

struct buf tokens_reset_command(struct actor actor, const char *admin_token)
{
	struct buf out = command_begin(COMMAND_TOKEN_RESET, actor);

	secret_hash(buf_extend(&out, SECRET_HASH_SIZE), admin_token);
	return out;
}

bool tokens_apply_reset(struct state *state, struct command *command, struct outcome *outcome)
{
	const uint8_t *hash = reader_take(&command->body, SECRET_HASH_SIZE);

	if (!command_complete(command, outcome))
		return false;
	tokens_put_admin(state, hash);
	audit_write(state, command->actor, "token.reset", TOKEN_ADMIN, "%s", "");
	return true;
}
