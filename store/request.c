#include "store/request.h"

#include "store/access/tokens.h"
#include "store/basis.h"
#include "store/change.h"
#include "store/command_table.h"

struct buf request_command(struct actor actor, const struct request_terms *terms,
			   struct buf *command)
{
	struct buf out = command_begin(COMMAND_REQUEST, actor), basis = {0};

	buf_append(&out, terms->token_hash, SECRET_HASH_SIZE);
	buf_blob(&out, terms->id, terms->id ? sizeof(*terms->id) : 0);
	buf_blob(&out, terms->note.at, terms->note.left);
	if (terms->basis)
		json_write(&basis, terms->basis);
	buf_blob(&out, basis.data, basis.len);
	buf_u64(&out, terms->basis_hash);
	fiber_append(&out, reader_of_buf(command));
	buf_free(&basis);
	buf_free(command);
	return out;
}

/* Leaves in command the one that it wraps. */
static bool decode(struct command *command, struct request_terms *terms, struct reader *basis)
{
	struct reader *in = &command->body;

	terms->token_hash = reader_take(in, SECRET_HASH_SIZE);
	struct reader id = reader_blob(in);
	terms->id = (const struct repeat_id *)reader_take(&id, sizeof(*terms->id));
	terms->note = reader_blob(in);
	*basis = reader_blob(in);
	terms->basis_hash = reader_u64(in);
	return !in->failed && command_decode(command, *in) && command->type != COMMAND_REQUEST;
}

bool request_unwrap(struct command *command)
{
	return decode(command, &(struct request_terms){0}, &(struct reader){0});
}

static bool check_token(struct state *state, const uint8_t *hash, struct token *token,
			struct outcome *outcome)
{
	memcpy(token->hash, hash, sizeof(token->hash));
	return tokens_find(state, token, (struct instant){state->counters.clock, state->wall_ms}) ||
	       REFUSE_AT(outcome, OUTCOME_UNAUTHENTICATED, "Authorization", TOKEN_REFUSAL);
}

static bool check_basis(const struct model *model, struct reader text, uint64_t hash,
			const json_t *scope, struct outcome *outcome)
{
	json_t *basis = text.left ? json_loadb((const char *)text.at, text.left, 0, NULL) : NULL;
	bool holds = !basis || basis_hash(model, basis, scope) == hash;

	json_decref(basis);
	return holds || REFUSE(outcome, OUTCOME_OVERTAKEN,
			       "others keep changing what this is about; nothing was changed, so "
			       "try again");
}

static void answer(struct model *model, const struct request_terms *terms, const char *actor,
		   const struct outcome *outcome)
{
	struct repeats *repeats = &model->repeats;
	struct repeat_answer it = {0};

	if (repeats->render)
		repeats->render(repeats->context, terms->note, outcome, &it);
	repeats_record(repeats, terms->id, actor, &it);
	buf_free(&it.body);
}

void request_apply(struct model *model, struct command *command, struct outcome *outcome)
{
	const char *actor = command->actor.who;
	struct request_terms terms = {0};
	struct token token = {0};
	struct reader basis;

	outcome_clear(outcome);
	bool ok = command_check_in_force(model, command->type, outcome) &&
		  (decode(command, &terms, &basis) ||
		   REFUSE(outcome, OUTCOME_INVALID, "malformed command")) &&
		  check_token(&model->state, terms.token_hash, &token, outcome) &&
		  (!terms.id || repeats_check(&model->repeats, terms.id, actor, outcome)) &&
		  check_basis(model, basis, terms.basis_hash, token.scope, outcome);
	json_decref(token.scope);
	if (!ok)
		return;
	if (terms.id && !terms.note.left) {
		repeats_record(&model->repeats, terms.id, actor, NULL);
		return;
	}
	change_apply(model, command, outcome);
	if (terms.id)
		answer(model, &terms, actor, outcome);
}
