#include "store/access/sign_ins.h"

#include "store/state/audit.h"
#include "store/state/scope.h"

#define SIGN_INS_MAX 10000
#define PER_PERSON_MAX 20
#define LIVING " FROM sign_ins LEFT JOIN deadlines USING (hash) WHERE " TOKEN_LIVES

static bool is_member(const json_t *groups, char *(*fold)(const char *group), const json_t *mapping)
{
	char *wanted = fold(json_string_value(json_object_get(mapping, "group")));
	bool is = json_object_get(groups, wanted);

	free(wanted);
	return is;
}

/* The highest role counts. With it, a right without a scope includes all, and scopes add up. */
bool sign_ins_map_groups(const struct settings *settings, const json_t *groups,
			 char *(*fold)(const char *group), struct token *token)
{
	json_t *scope = json_array(), *mapping, *rule;
	uint8_t scoped_role = 0;
	struct error unused;
	size_t i;

	token->role = 0;
	json_array_foreach (settings->directory_groups, i, mapping) {
		uint8_t role = 0;

		if (!is_member(groups, fold, mapping))
			continue;
		json_get_word(mapping, "role", token_roles, &role, &unused);
		scope_read_rule(mapping, &rule, &unused);
		if (!rule || role == ROLE_VIEWER) {
			token->role = MAX_OF(token->role, role);
		} else if ((role = MIN_OF(role, ROLE_ZONING)) >= scoped_role) {
			if (role > scoped_role)
				json_array_clear(scope);
			scoped_role = role;
			json_array_append(scope, rule);
		}
		json_decref(rule);
	}
	if (token->role < scoped_role) {
		token->role = scoped_role;
		token->scope = json_incref(scope);
	}
	json_decref(scope);
	return token->role;
}

struct buf sign_ins_add_command(struct actor actor, const struct token *token)
{
	struct buf out = command_begin(COMMAND_SIGN_IN, actor), scope = {0};

	buf_append(&out, token->hash, sizeof(token->hash));
	buf_u8(&out, tokens_role_stored(token->role));
	buf_str(&out, scope_format(token->scope, &scope));
	buf_free(&scope);
	return out;
}

struct buf sign_ins_end_command(struct actor actor, const struct token *token)
{
	struct buf out = command_begin(COMMAND_SIGN_OUT, actor);

	buf_append(&out, token->hash, sizeof(token->hash));
	return out;
}

bool sign_ins_apply_add(struct state *state, struct command *command, struct outcome *outcome)
{
	const uint8_t *hash = reader_take(&command->body, SECRET_HASH_SIZE);
	uint8_t role = tokens_read_role(state, &command->body);
	const char *scope = reader_str(&command->body), *name = command->actor.who;

	if (!command_complete(command, outcome))
		return false;
	if (DB_NUMBER(&state->db, "SELECT count(*)" LIVING, DB_INT(state->counters.clock),
		      DB_INT(state->wall_ms)) >= SIGN_INS_MAX)
		return REFUSE(outcome, OUTCOME_FULL, "%d people are signed in already",
			      SIGN_INS_MAX);
	DB_RUN(&state->db,
	       "DELETE FROM sign_ins WHERE hash NOT IN (SELECT hash" LIVING
	       ") OR hash IN (SELECT hash FROM sign_ins WHERE name = ?3 ORDER BY created DESC, "
	       "hash LIMIT -1 OFFSET ?4)",
	       DB_INT(state->counters.clock), DB_INT(state->wall_ms), DB_TEXT(name),
	       DB_INT(PER_PERSON_MAX - 1));
	DB_RUN(&state->db, "REPLACE INTO sign_ins VALUES (?, ?, ?, ?, ?, ?)",
	       DB_BLOB(hash, SECRET_HASH_SIZE), DB_TEXT(name), DB_INT(tokens_role_stored(role)),
	       DB_INT(state->wall_ms),
	       DB_INT(state->wall_ms + state->settings.sign_in_seconds * 1000ULL), DB_TEXT(scope));
	if (!state->old.tokens_by_date)
		tokens_set_lifetime(state, hash, state->settings.sign_in_seconds * 1000ULL);
	audit_write(state, command->actor, "person.sign_in", name, "role %s%s",
		    token_roles[role - 1].word, scope[0] ? ", with a scope" : "");
	return true;
}

bool sign_ins_apply_end(struct state *state, struct command *command, struct outcome *outcome)
{
	const uint8_t *hash = reader_take(&command->body, SECRET_HASH_SIZE);

	if (!command_complete(command, outcome))
		return false;
	if (!DB_NUMBER(&state->db, "SELECT count(*) FROM sign_ins WHERE hash = ?",
		       DB_BLOB(hash, SECRET_HASH_SIZE)))
		return REFUSE(outcome, OUTCOME_CONFLICT,
			      "this token is not from a sign-in; an administrator can revoke it");
	DB_RUN(&state->db, "DELETE FROM sign_ins WHERE hash = ?", DB_BLOB(hash, SECRET_HASH_SIZE));
	audit_write(state, command->actor, "person.sign_out", command->actor.who, "%s", "");
	return true;
}
