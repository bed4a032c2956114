#include "store/review.h"

#include <inttypes.h>

#include "store/change.h"
#include "store/command_table.h"
#include "store/state/scope.h"
#include "store/zoning/zoning.h"

struct decision {
	uint64_t id;
	enum review_state verdict;
	struct actor actor;
	const char *person, *preview;
	uint8_t role;
	json_t *scope;
};

struct buf review_command(struct actor actor, const struct token *token, uint64_t id,
			  enum review_state verdict, const char *preview)
{
	struct buf out = command_begin(COMMAND_REVIEW_DECIDE, actor), scope = {0};

	buf_u64(&out, id);
	buf_u8(&out, (uint8_t)verdict);
	buf_str(&out, actor.comment ? actor.comment : "");
	buf_str(&out, preview);
	buf_str(&out, token->person);
	buf_u8(&out, tokens_role_stored(token->role));
	buf_str(&out, scope_format(token->scope, &scope));
	buf_free(&scope);
	return out;
}

static void decode(struct decision *it, struct command *command)
{
	struct reader *in = &command->body;

	it->id = reader_u64(in);
	it->verdict = reader_u8(in);
	it->actor = command->actor;
	it->actor.comment = reader_str(in);
	it->preview = reader_str(in);
	it->person = reader_str(in);
	it->role = tokens_role_of(reader_u8(in));
	it->scope = scope_parse(reader_str(in));
	in->failed |= it->verdict < REVIEW_APPROVED || it->verdict > REVIEW_WITHDRAWN || !it->role;
}

enum token_role review_role_for(struct reader change)
{
	struct command part;

	for (struct change_parts parts = change_parts_of(change); change_next_part(&parts, &part);)
		if (!command_rules(&part).by_zoning_role)
			return ROLE_ADMIN;
	return ROLE_ZONING;
}

/* By names alone. An approval is held to all of the scope as the change applies. */
static bool is_within(const json_t *scope, struct reader change)
{
	struct command part;

	for (struct change_parts parts = change_parts_of(change);
	     change_next_part(&parts, &part);) {
		struct zoning_request request;

		if (part.type != COMMAND_ZONING)
			return false;
		zoning_decode(&request, &part.body);
		if (!scope_has_name(scope, request.name))
			return false;
	}
	return true;
}

static bool is_author(const struct decision *it, const struct review *review)
{
	return tokens_are_one_person(it->person, review->person) ||
	       tokens_are_one_person(it->actor.who, review->author);
}

static bool check_not_author(const struct decision *it, const struct review *review,
			     struct outcome *outcome)
{
	if (!is_author(it, review))
		return true;
	if (tokens_are_one_person(it->actor.who, review->author))
		return REFUSE(outcome, OUTCOME_DENIED, "its author cannot approve a review");
	return REFUSE(outcome, OUTCOME_DENIED,
		      "%s and %s both count as %s, who made a token under require_review, until "
		      "another administrator vouches for that token",
		      it->actor.who, review->author, it->person);
}

static bool check_rights(const struct decision *it, const struct review *review,
			 struct outcome *outcome)
{
	struct reader change = reader_of_buf(&review->command);
	enum token_role needed = review_role_for(change);

	if (it->verdict == REVIEW_WITHDRAWN)
		return is_author(it, review) ||
		       REFUSE(outcome, OUTCOME_DENIED,
			      "only its author, %s, can withdraw it; others reject it",
			      review->author);
	if (it->verdict == REVIEW_APPROVED && !check_not_author(it, review, outcome))
		return false;
	if (it->role < needed)
		return REFUSE(outcome, OUTCOME_DENIED,
			      "this change needs the role %s, and the token has %s",
			      token_roles[needed - 1].word, token_roles[it->role - 1].word);
	return it->verdict == REVIEW_APPROVED || !it->scope || is_within(it->scope, change) ||
	       REFUSE(outcome, OUTCOME_OUT_OF_SCOPE, "this change is outside the token's scope");
}

/* A lock and a scope say nothing of the change itself, which someone may yet approve. */
static bool refuse_as_outdated(const struct review *review, struct outcome *outcome)
{
	struct error why = outcome->error;

	if (outcome->code == OUTCOME_LOCKED || outcome->code == OUTCOME_OUT_OF_SCOPE)
		return false;
	outcome_free(outcome);
	why.text[strcspn(why.text, ";")] = 0;
	return REFUSE(outcome, OUTCOME_STALE,
		      "review %" PRIu64 " would no longer do what it shows (%s); %s must ask again",
		      review->id, why.text + why.reason_at, review->author);
}

/*
 * The author's scope held when the effect was shown, and the effect must be the same now. So where
 * both have a scope, it is the approver's that is left to check.
 */
static bool make_change(struct model *model, const struct decision *it, const struct review *review,
			struct outcome *outcome)
{
	json_t *authors = scope_parse(review->scope);
	struct buf comment = {0};
	struct command change;

	buf_printf(&comment, "%s%sreview %" PRIu64 ", approved by %s", review->comment,
		   review->comment[0] ? "; " : "", review->id, it->actor.who);
	command_decode(&change, reader_of_buf(&review->command));
	change_apply_on_terms(
		model, &change,
		(struct change_terms){review->forced, review->preview, buf_text(&comment),
				      it->scope ? it->scope : authors, .approver = it->actor.who},
		outcome);
	buf_free(&comment);
	json_decref(authors);
	if (outcome->code != OUTCOME_OK)
		return refuse_as_outdated(review, outcome);
	outcome_free(outcome);
	outcome_clear(outcome);
	return true;
}

static bool decide(struct model *model, const struct decision *it, struct outcome *outcome)
{
	struct review review;

	reviews_expire(&model->state);
	if (!reviews_get_open(&model->state, it->id, &review, outcome))
		return false;

	bool ok = check_rights(it, &review, outcome) &&
		  (!it->preview[0] || strcmp(it->preview, review.preview) == 0 ||
		   REFUSE_AT(outcome, OUTCOME_STALE, "preview", "is not that of this review")) &&
		  (it->verdict != REVIEW_APPROVED || make_change(model, it, &review, outcome));
	if (ok)
		reviews_close(&model->state, it->id, it->verdict, it->actor);
	review_free(&review);
	return ok;
}

bool review_apply(struct model *model, struct command *command, struct outcome *outcome)
{
	struct decision it;

	decode(&it, command);
	bool ok = command_complete(command, outcome) && decide(model, &it, outcome);
	json_decref(it.scope);
	return ok;
}
