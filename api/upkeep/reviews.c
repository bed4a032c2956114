/* /v1/reviews. Asking for one is a matter of api/http/submit.h, as any change can be asked for. */
#include <inttypes.h>

#include "api/http/asking.h"
#include "api/http/submit.h"
#include "api/upkeep/handlers.h"
#include "store/review.h"

void reviews_get_all(struct http_request *request)
{
	uint64_t limit, cursor = 0;

	if (!request_limit(request, &limit) ||
	    !request_number(request, "cursor", 0, INT64_MAX, &cursor))
		return;

	json_t *items = reviews_list(&request_model(request)->state, request_flag(request, "all"),
				     cursor, limit + 1),
	       *next = NULL;
	if (json_array_remove(items, limit) == 0)
		next = json_sprintf("%" JSON_INTEGER_FORMAT,
				    json_integer_value(json_object_get(
					    json_array_get(items, limit - 1), "id")));
	request_reply_list(request, items, next);
}

void reviews_get(struct http_request *request)
{
	uint64_t id;

	if (request_id(request, &id))
		asking_reply(request, MHD_HTTP_OK, id);
}

void reviews_answer(struct http_request *request, const struct outcome *outcome)
{
	reviews_get(request);
}

static void decide(struct http_request *request, enum review_state verdict)
{
	struct actor actor = request->actor;
	struct change_terms terms;
	uint64_t id;

	if (!request_id(request, &id) || !submit_read_terms(request, &terms))
		return;
	actor.comment = terms.comment;

	struct buf command = review_command(actor, &request->token, id, verdict, terms.preview);
	submit_plain(request, &command);
}

static void approve(void *request, const struct outcome *unused)
{
	decide(request, REVIEW_APPROVED);
}

/* The effect goes by who is connected, so first every node reports that. */
void reviews_approve(struct http_request *request)
{
	submit_examine(request, approve);
}

void reviews_reject(struct http_request *request)
{
	decide(request, REVIEW_REJECTED);
}

void reviews_withdraw(struct http_request *request)
{
	decide(request, REVIEW_WITHDRAWN);
}
