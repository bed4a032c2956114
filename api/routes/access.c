/* /v1/tokens, /v1/credentials and the cluster key. No answer has a secret, but for a new token's.
 */
#include "api/http/repeat.h"
#include "api/http/submit.h"
#include "api/routes/handlers.h"
#include "common/text.h"
#include "common/text_fold.h"
#include "store/access/rotation.h"
#include "store/state/scope.h"

#define NAME_CHARACTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789._@-"

static json_t *list_tokens(struct model *model, const char *first, size_t limit)
{
	return tokens_list(&model->state, first, limit);
}

static json_t *list_credentials(struct model *model, const char *first, size_t limit)
{
	return credentials_list(&model->credentials, first, limit);
}

/* The cursor is the key of the first item that a page leaves out. */
static void reply_page(struct http_request *request, const char *key,
		       json_t *(*list)(struct model *, const char *, size_t))
{
	const char *cursor = request_query(request, "cursor");
	uint64_t limit;

	if (!request_limit(request, &limit))
		return;
	json_t *items = list(request_model(request), cursor ? cursor : "", limit + 1);
	json_t *next = json_incref(json_object_get(json_array_get(items, limit), key));
	json_array_remove(items, limit);
	request_reply_list(request, items, next);
}

static json_t *describe_token(struct http_request *request, const char *name)
{
	json_t *items = tokens_list(&request_model(request)->state, name, 1);
	json_t *item = json_incref(json_array_get(items, 0));

	json_decref(items);
	return item ? item : json_object();
}

void access_whoami(struct http_request *request)
{
	request_reply_json(request, MHD_HTTP_OK, tokens_describe(&request->token));
}

void access_list_tokens(struct http_request *request)
{
	reply_page(request, "name", list_tokens);
}

static bool read_token(struct token *token, uint32_t *ttl_seconds, const json_t *body,
		       struct error *error)
{
	const char *name = "";

	if (!json_expect_fields(body, "name role ttl_seconds zonegroups subsystems", error) ||
	    !json_get_string(body, "name", &name, error) || !json_require(body, "role", error) ||
	    !json_get_word(body, "role", token_roles, &token->role, error) ||
	    !json_get_uint(body, "ttl_seconds", 1, INT32_MAX, ttl_seconds, error))
		return false;
	text_copy(token->name, sizeof(token->name), name);
	if (!name[0] || strlen(name) > TOKEN_NAME_MAX || name[strspn(name, NAME_CHARACTERS)])
		return FAIL_AT(error, "name", "must be 1 to 64 letters, digits or any of ._@-");
	return strcmp(name, ACTOR_SELF.who) != 0 ||
	       FAIL_AT(error, "name", "in the audit log, '%s' stands for the cluster itself", name);
}

void access_answer_token(struct http_request *request, const struct outcome *outcome)
{
	request_reply_json(request, MHD_HTTP_CREATED, describe_token(request, request->subject));
}

void access_add_token(struct http_request *request)
{
	uint32_t ttl_seconds = 0;
	struct token token = {0};
	struct error error;
	json_t *rule = NULL;

	if (!request_check(request,
			   read_token(&token, &ttl_seconds, request->body, &error) &&
				   scope_read_rule(request->body, &rule, &error),
			   &error))
		return;
	token.scope = rule ? json_pack("[o]", rule) : NULL;
	if (token.role == ROLE_EDITOR && !submit_is_in_force(request, COMMAND_REVIEW_ADD)) {
		json_decref(token.scope);
		return;
	}
	text_copy(request->subject, sizeof(request->subject), token.name);
	repeat_make_secret(request);
	secret_hash(token.hash, request->secret);
	struct buf command = tokens_add_command(request->actor, &token, ttl_seconds);
	submit_plain(request, &command);
	json_decref(token.scope);
}

void access_vouch_for_token(struct http_request *request)
{
	struct buf command = tokens_vouch_command(request->actor, request->names[0]);

	submit_plain(request, &command);
}

void access_revoke_token(struct http_request *request)
{
	const char *name = request->names[0];
	/* A person's name is stored folded, however it is typed. */
	char *folded = strchr(name, ':') ? text_fold(name) : NULL;
	struct buf command = tokens_revoke_command(request->actor, folded ? folded : name);

	free(folded);
	submit_plain(request, &command);
}

void access_list_credentials(struct http_request *request)
{
	reply_page(request, "nqn", list_credentials);
}

static bool read_keys(const char *texts[KEY_USES], bool *tls_compat, const json_t *body,
		      struct error *error)
{
	if (!json_expect_fields(body, "dhchap_key dhchap_ctrl_key tls_psk tls_compat", error) ||
	    !json_get_bool(body, "tls_compat", tls_compat, error))
		return false;
	for (enum key_use use = 0; use < KEY_USES; use++) {
		const json_t *given = json_object_get(body, key_names[use]);

		if (!given || json_is_null(given))
			continue;
		if (!json_get_string(body, key_names[use], &texts[use], error))
			return false;
		if (!nvme_key_parse(&(struct nvme_key){0}, use, texts[use], error))
			return FAIL_IN_FIELD(error, "%s", key_names[use]);
	}
	return texts[KEY_HOST][0] || texts[KEY_CONTROLLER][0] || texts[KEY_TLS][0] ||
	       FAIL(error, "give at least one key, or delete the credentials");
}

/* Serves PUT, and DELETE, which has no body. */
void access_set_credentials(struct http_request *request)
{
	const char *texts[KEY_USES] = {"", "", ""};
	bool tls_compat = false;
	struct error error;

	if (!request_check(request,
			   (nqn_check(request->names[0], &error) || FAIL_IN_FIELD(&error, "nqn")) &&
				   (!request->route->body ||
				    read_keys(texts, &tls_compat, request->body, &error)),
			   &error))
		return;
	struct buf command =
		credentials_command(request->actor, request->names[0], texts, tls_compat);
	submit_change(request, &command);
}

void access_rotate_key(struct http_request *request)
{
	secret_generate(request->secret);
	struct buf command = rotation_begin_command(request->actor, request->secret);
	submit_plain(request, &command);
}
