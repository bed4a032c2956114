/* The answering half of request.h. */
#include "api/http/request.h"

#include <stdarg.h>
#include <stdio.h>

#include "api/http/asking.h"
#include "api/http/examine.h"
#include "api/http/submit.h"
#include "common/metric.h"
#include "common/text.h"

/* As deep as the array of zones in a plan. What lies below is freed in one piece. */
#define DISCARD_DEPTH 4
/* Large answers that their clients have yet to read. */
#define ANSWERING_MAX (128 * MIB)
#define LARGE_ANSWER MIB
#define JSON_TYPE "application/json"
#define PROBLEM_TYPE "application/problem+json"

static const char *const status_names[] = {"2xx", "400", "401", "403", "404", "409",
					   "412", "413", "423", "429", "503", "other"};
METRIC_BY(responses, METRIC_COUNTER, "cdcd_http_responses_total", "Answers of the REST interface.",
	  "status", status_names);

static size_t status_place(unsigned status)
{
	size_t place = status < MHD_HTTP_MULTIPLE_CHOICES ? 0 : 1;

	while (place && place < ARRAY_LEN(status_names) - 1 &&
	       strtoul(status_names[place], NULL, 10) != status)
		place++;
	return place;
}

void request_add_header(struct http_request *request, const char *name, const char *value)
{
	struct repeat_answer *stored = request->rendered ? request->rendered : &request->prepared;

	if (request->response)
		MHD_add_response_header(request->response, name, value);
	else if (strcmp(name, MHD_HTTP_HEADER_ETAG) == 0)
		text_copy(stored->etag, sizeof(stored->etag), value);
}

void request_resume(struct http_request *request)
{
	if (!request->suspended)
		return;
	request->suspended = false;
	MHD_resume_connection(request->connection);
	api_kick(request->api);
}

void request_reply(struct http_request *request, unsigned status, struct MHD_Response *response)
{
	request->response = mem_check(response);
	request->status = status;
	examine_end(request);
	metric_add(&responses, status_place(status), 1);
	request_add_header(request, "X-Content-Type-Options", "nosniff");
	request_add_header(request, MHD_HTTP_HEADER_CACHE_CONTROL, "no-store");
	if (status == MHD_HTTP_SERVICE_UNAVAILABLE || status == MHD_HTTP_TOO_MANY_REQUESTS)
		request_add_header(request, MHD_HTTP_HEADER_RETRY_AFTER, "1");
	if (life_is_ending(request->api->cluster->life))
		request_add_header(request, MHD_HTTP_HEADER_CONNECTION, "close");
	if (status == MHD_HTTP_UNAUTHORIZED)
		request_add_header(request, MHD_HTTP_HEADER_WWW_AUTHENTICATE, "Bearer");
	request_resume(request);
}

/* Such an answer may be so only because the same request has been applied before. */
static bool depends_on_state(unsigned status)
{
	return status < MHD_HTTP_MULTIPLE_CHOICES || status == MHD_HTTP_NOT_FOUND ||
	       status == MHD_HTTP_CONFLICT || status == MHD_HTTP_PRECONDITION_FAILED ||
	       status == MHD_HTTP_LOCKED;
}

/* Why an answer of that size is not given, or NULL. */
static const char *obstacle_to(struct http_request *request, size_t len)
{
	if (fiber_is_cancelled() && request->examined)
		return "this preview would hold up the cluster's writes; try again, or with a "
		       "token that may make the change";
	if (len < LARGE_ANSWER || strcmp(request->route->method, "GET") != 0)
		return NULL;
	if (request->api->answering && request->api->answering + len > ANSWERING_MAX)
		return "too many large answers are waiting for their clients";
	request->api->answering += request->answer_bytes = len;
	return NULL;
}

/* NOLINTNEXTLINE(misc-no-recursion): the refusal meets no obstacle */
void request_reply_bytes(struct http_request *request, unsigned status, const char *type,
			 struct buf *bytes)
{
	struct buf own = buf_move(bytes);

	if (request->rendered) {
		request->rendered->status = status;
		request->rendered->body = own;
		return;
	}

	const char *obstacle = obstacle_to(request, own.len);
	if (obstacle) {
		buf_free(&own);
		examine_end(request);
		request_fail(request, MHD_HTTP_SERVICE_UNAVAILABLE, "%s", obstacle);
		return;
	}
	if (request->keyed && !request->logged && depends_on_state(status)) {
		buf_free(&request->prepared.body);
		request->prepared = (struct repeat_answer){status, .body = own};
		submit_prepared(request);
		return;
	}
	request_reply(request, status,
		      MHD_create_response_from_buffer(own.len, own.data, MHD_RESPMEM_MUST_FREE));
	if (type)
		request_add_header(request, MHD_HTTP_HEADER_CONTENT_TYPE, type);
}

void request_reply_stored(struct http_request *request, struct repeat_answer *answer)
{
	const struct repeat_answer head = *answer;
	const char *type = head.status < MHD_HTTP_BAD_REQUEST ? JSON_TYPE : PROBLEM_TYPE;

	request_reply_bytes(request, head.status, answer->body.len ? type : NULL, &answer->body);
	if (head.etag[0])
		request_add_header(request, MHD_HTTP_HEADER_ETAG, head.etag);
}

static bool is_worth_emptying(const json_t *value, unsigned depth)
{
	return value && value->refcount == 1 && depth < DISCARD_DEPTH;
}

/* NOLINTNEXTLINE(misc-no-recursion): the depth is bounded */
static void empty(json_t *value, unsigned depth)
{
	const char *name;
	json_t *item;
	void *next;

	if (!is_worth_emptying(value, depth))
		return;
	for (size_t left = json_array_size(value); left-- > 0; fiber_yield()) {
		empty(json_array_get(value, left), depth + 1);
		json_array_remove(value, left);
	}
	json_object_foreach_safe (value, next, name, item) {
		empty(item, depth + 1);
		json_object_del(value, name);
		fiber_yield();
	}
}

void request_discard_json(json_t *value)
{
	empty(value, 0);
	json_decref(value);
}

static int append_and_yield(const char *chunk, size_t len, void *out)
{
	buf_append(out, chunk, len);
	fiber_yield();
	return 0;
}

void request_write_json(struct buf *out, const json_t *value)
{
	json_dump_callback(value, append_and_yield, out, JSON_COMPACT | JSON_ENCODE_ANY);
}

static void reply_as(struct http_request *request, unsigned status, const char *type, json_t *value)
{
	struct buf text = {0};

	request_write_json(&text, value);
	buf_u8(&text, '\n');
	request_discard_json(value);
	request_reply_bytes(request, status, type, &text);
}

void request_reply_json(struct http_request *request, unsigned status, json_t *value)
{
	if (request->route->gives_secret && request->secret[0])
		json_object_set_new(value, "token", json_string(request->secret));
	if (status == MHD_HTTP_NO_CONTENT)
		request_reply_bytes(request, status, NULL, &(struct buf){0});
	else
		reply_as(request, status, JSON_TYPE, mem_check(value));
}

void request_reply_list(struct http_request *request, json_t *items, json_t *next)
{
	request_reply_json(request, MHD_HTTP_OK,
			   json_pack("{so so?}", "items", items, "next", next));
}

/*
 * Clients compare these words, so none may change. docs/api.md and openapi.json list them. The
 * advice is for a caller of REST. cdcctl and the console take the reason, and add their own.
 */
static const struct {
	const char *word, *advice;
} codes[ERROR_CODES] = {
	[ERROR_MISSING_FIELD] = {"missing_field"},
	[ERROR_UNKNOWN_FIELD] = {"unknown_field"},
	[ERROR_WRONG_TYPE] = {"wrong_type"},
	[ERROR_NOT_AN_NQN] = {"not_an_nqn", "use lax_nqn=true if it really has this name"},
	[ERROR_NEEDS_CODE] = {"needs_code", "send it as the password, with this state"},
	[ERROR_NEEDS_FORCE] = {"needs_force",
			       "preview with dry_run=true, or insist with force=true"},
	[ERROR_NEEDS_REVIEW] = {"needs_review",
				"read the preview and give its id, or insist with force=true"},
	[ERROR_NEEDS_APPROVAL] = {"needs_approval", "ask for that with for_review=true"},
	[ERROR_NEEDS_UPGRADE] = {"needs_upgrade"},
	[ERROR_LOCK_ENDED] = {"lock_ended"},
};

/* The code of an error that has none of its own. The first row of a status is its general one. */
static const struct refusal {
	unsigned status;
	const char *code;
	enum outcome_code outcome;
} refusals[] =
	{
		{MHD_HTTP_BAD_REQUEST, "invalid", OUTCOME_INVALID},
		{MHD_HTTP_UNAUTHORIZED, "unauthenticated", OUTCOME_UNAUTHENTICATED},
		{MHD_HTTP_FORBIDDEN, "forbidden", OUTCOME_DENIED},
		{MHD_HTTP_FORBIDDEN, "out_of_scope", OUTCOME_OUT_OF_SCOPE},
		{MHD_HTTP_NOT_FOUND, "not_found", OUTCOME_NOT_FOUND},
		{MHD_HTTP_METHOD_NOT_ALLOWED, "method_not_allowed"},
		{MHD_HTTP_CONFLICT, "conflict", OUTCOME_CONFLICT},
		{MHD_HTTP_CONFLICT, "not_permitted", OUTCOME_FORBIDDEN},
		{MHD_HTTP_CONFLICT, "limit_reached", OUTCOME_FULL},
		{MHD_HTTP_CONFLICT, "overtaken", OUTCOME_OVERTAKEN},
		{MHD_HTTP_PRECONDITION_FAILED, "precondition_failed", OUTCOME_STALE},
		{MHD_HTTP_CONTENT_TOO_LARGE, "too_large"},
		{MHD_HTTP_UNPROCESSABLE_CONTENT, "key_reused", OUTCOME_KEY_REUSED},
		{MHD_HTTP_LOCKED, "locked", OUTCOME_LOCKED},
		{MHD_HTTP_TOO_MANY_REQUESTS, "too_many_requests", OUTCOME_THROTTLED},
		{MHD_HTTP_SERVICE_UNAVAILABLE, "unavailable", OUTCOME_UNAVAILABLE},
},
  internal = {MHD_HTTP_INTERNAL_SERVER_ERROR, "internal"};

static const struct refusal *refusal_of_status(unsigned status)
{
	for (size_t i = 0; i < ARRAY_LEN(refusals); i++)
		if (refusals[i].status == status)
			return &refusals[i];
	return &internal;
}

static const struct refusal *refusal_of_outcome(enum outcome_code outcome)
{
	for (size_t i = 0; i < ARRAY_LEN(refusals); i++)
		if (refusals[i].outcome == outcome)
			return &refusals[i];
	return &internal;
}

static bool reply_problem(struct http_request *request, const struct refusal *refusal,
			  const struct error *error, json_t *more)
{
	const char *advice = codes[error->code].advice;
	json_t *problem =
		json_pack("{ss ss si ss so}", "type", "about:blank", "title",
			  MHD_get_reason_phrase_for(refusal->status), "status", refusal->status,
			  "code", error->code ? codes[error->code].word : refusal->code, "detail",
			  json_of_text(error->text));

	if (advice)
		json_object_set_new(
			problem, "detail",
			json_sprintf("%s; %s",
				     json_string_value(json_object_get(problem, "detail")),
				     advice));
	if (error->field[0])
		json_object_set_new(problem, "field", json_of_text(error->field));
	if (error->field[0] || advice)
		json_object_set_new(
			problem, "reason",
			json_of_text(error->text + (error->field[0] ? error->reason_at : 0)));
	if (refusal->status == MHD_HTTP_SERVICE_UNAVAILABLE)
		json_object_set_new(problem, "may_apply", json_boolean(request->undecided));
	json_object_update_missing(problem, more);
	reply_as(request, refusal->status, PROBLEM_TYPE, problem);
	return false;
}

bool request_fail_with(struct http_request *request, unsigned status, const struct error *error)
{
	return reply_problem(request, refusal_of_status(status), error, NULL);
}

bool request_fail_at(struct http_request *request, unsigned status, const char *field,
		     const char *format, ...)
{
	struct error error;
	char text[sizeof(error.text)];
	va_list args;

	va_start(args, format);
	vsnprintf(text, sizeof(text), format, args);
	va_end(args);
	error_describe(&error, ERROR_GENERAL, field, "%s", text);
	return request_fail_with(request, status, &error);
}

bool request_check(struct http_request *request, bool ok, const struct error *error)
{
	return ok || request_fail_with(request, MHD_HTTP_BAD_REQUEST, error);
}

bool request_accept(struct http_request *request, const struct outcome *outcome)
{
	return outcome->code == OUTCOME_OK ||
	       reply_problem(request, refusal_of_outcome(outcome->code), &outcome->error,
			     outcome->data);
}

void request_conclude(struct http_request *request, const struct outcome *outcome)
{
	request->undecided |= outcome->undecided;
	if (!request_accept(request, outcome))
		return;
	if (request->prepared.status)
		request_reply_stored(request, &request->prepared);
	else if (request_is_for_review(request))
		asking_reply(request,
			     request->route->asks_review ? request_status_of(outcome)
							 : MHD_HTTP_ACCEPTED,
			     (uint64_t)json_integer_value(outcome->data));
	else if (request->route->answer)
		request->route->answer(request, outcome);
	else
		request_reply_json(request, MHD_HTTP_NO_CONTENT, NULL);
}

void request_reply_omission(struct http_request *request, unsigned status)
{
	if (status < MHD_HTTP_BAD_REQUEST)
		request_reply_json(request, status, json_pack("{sb}", "omitted", true));
	else
		request_fail(request, status,
			     "the request was refused, in an answer too long to keep");
}
