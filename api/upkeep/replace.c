/* /v1/zoning/replace. */
#include "store/replace.h"

#include "api/http/submit.h"
#include "api/upkeep/handlers.h"

static bool read_nqn(const json_t *body, const char *field, const char **nqn, struct error *error)
{
	return json_require(body, field, error) && json_get_string(body, field, nqn, error) &&
	       (nqn_check(*nqn, error) || FAIL_IN_FIELD(error, "%s", field));
}

/* A mistyped name would otherwise take the place of a host in all its zones. */
static bool check_new(const char *old, const char *new, bool lax, struct error *error)
{
	if (strcmp(old, new) == 0)
		return FAIL_AT(error, "new", "is the same as the old one");
	return lax || nqn_is_well_formed(new) ||
	       FAIL_AS(error, ERROR_NOT_AN_NQN, "new", "'%s' does not look like nqn.YYYY-MM.domain",
		       new);
}

void replace_post(struct http_request *request)
{
	const char *old = "", *new = "";
	uint8_t hash[SECRET_HASH_SIZE];
	struct error error;

	if (!request_check(request,
			   json_expect_fields(request->body, "old new", &error) &&
				   read_nqn(request->body, "old", &old, &error) &&
				   read_nqn(request->body, "new", &new, &error) &&
				   check_new(old, new, request_flag(request, "lax_nqn"), &error),
			   &error))
		return;

	struct buf command =
		replace_command(request->actor, old, new, request_lock_hash(request, hash));
	submit_change(request, &command);
}

void replace_answer(struct http_request *request, const struct outcome *outcome)
{
	request_reply_json(request, MHD_HTTP_OK,
			   json_pack("{sb sO*}", "applied", true, "warnings", outcome->data));
}
