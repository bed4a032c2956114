#include "api/http/request.h"

#include <malloc.h>
#include <strings.h>

#include "common/clock.h"
#include "common/json_text.h"
#include "common/log.h"
#include "common/text.h"
#include "common/text_check.h"

#define BUFFERED_MAX (2 * REQUEST_BODY_MAX)
/* The memory for all parsed bodies together. An ordinary body takes ten times its size. */
#define PARSED_MAX (384 * MIB)
/* A body that needs no more than this is served even when PARSED_MAX is used up. */
#define PARSED_SMALL (64 * KIB)
#define PUBLIC_BODY_MAX (4 * KIB)
#define LARGE_BODY (128 * KIB)
/* Giving memory back walks the whole heap, and holds up every thread that allocates. */
#define TRIMMED_FROM (16 * MIB)
#define FLAGS "stale dry_run force lax_nqn activate prune cloned unzoned flagged"

const char *request_header(const struct http_request *request, const char *name)
{
	return MHD_lookup_connection_value(request->connection, MHD_HEADER_KIND, name);
}

const char *request_query(const struct http_request *request, const char *name)
{
	return json_string_value(json_object_get(request->query, name));
}

bool request_flag(const struct http_request *request, const char *name)
{
	const char *value = request_query(request, name);

	return value && json_names_include("true 1", value);
}

enum barrier request_barrier(const struct http_request *request)
{
	if (request->route->barrier != BARRIER_UNLESS_STALE)
		return request->route->barrier;
	return request_flag(request, "stale") ? BARRIER_LOCAL : BARRIER_ALWAYS;
}

bool request_number(struct http_request *request, const char *name, uint64_t min, uint64_t max,
		    uint64_t *value)
{
	const char *text = request_query(request, name);

	return !text || (text_to_u64(text, max, value) && *value >= min) ||
	       request_fail_at(request, MHD_HTTP_BAD_REQUEST, name,
			       "must be a whole number from %llu to %llu", (unsigned long long)min,
			       (unsigned long long)max);
}

bool request_ip(struct http_request *request, const char *name, struct ip *value)
{
	struct error error;

	return request_check(request, json_get_ip(request->query, name, value, &error), &error);
}

bool request_limit(struct http_request *request, uint64_t *limit)
{
	*limit = PAGE_DEFAULT;
	if (!request_number(request, "limit", 1, UINT32_MAX, limit))
		return false;
	*limit = MIN_OF(*limit, PAGE_MAX);
	return true;
}

bool request_id(struct http_request *request, uint64_t *id)
{
	return text_to_u64(request->names[0], INT64_MAX, id) ||
	       request_fail_at(request, MHD_HTTP_NOT_FOUND, "id", "'%.64s' is not a number",
			       request->names[0]);
}

/* Unescapes in place. False unless the result is clean text. */
static bool unescape(char *text)
{
	return MHD_http_unescape(text) == strlen(text) && text_is_clean(text);
}

static void refuse_unknown(struct http_request *request, const char *parameter)
{
	struct error error;

	error_describe(&error, ERROR_UNKNOWN_FIELD, parameter, "unknown parameter");
	request_fail_with(request, MHD_HTTP_BAD_REQUEST, &error);
}

/* A mistyped dry_run must not turn a preview into a change, so nothing unknown gets through. */
static enum MHD_Result take_parameter(void *context, enum MHD_ValueKind kind, const char *name,
				      const char *value)
{
	struct http_request *request = context;

	if (!name[0])
		return MHD_YES;
	char *text = mem_strdup(value ? value : "true");
	/* Names that start with a capital are those of headers. */
	if (name[0] < 'a' || !router_takes(request->route, name))
		refuse_unknown(request, name);
	else if (request_query(request, name))
		request_fail_at(request, MHD_HTTP_BAD_REQUEST, name, "is given twice");
	else if (!unescape(text))
		request_fail_at(request, MHD_HTTP_BAD_REQUEST, name, "is not text");
	else if (json_names_include(FLAGS, name) && !json_names_include("true false 1 0", text))
		request_fail_at(request, MHD_HTTP_BAD_REQUEST, name, "must be true or false");
	else
		json_object_set_new(request->query, name, json_string(text));
	free(text);
	return request->response ? MHD_NO : MHD_YES;
}

/* Only bad tokens are throttled: a valid one cannot be guessed, and may share its address. */
static bool refuse_token(struct http_request *request, const struct ip *remote, const char *header,
			 const char *why)
{
	struct throttle *failures = &request->api->failures;
	uint64_t now = uv_now(request->api->cluster->loop);

	if (header && throttle_holds(failures, remote, now))
		return request_fail_at(request, MHD_HTTP_TOO_MANY_REQUESTS, "Authorization",
				       "too many failed logins from this address");
	if (header) {
		throttle_count(failures, remote, now);
		log_warn("refused a token from %s", request->from);
	}
	request_fail_at(request, MHD_HTTP_UNAUTHORIZED, "Authorization", "%s", why);
	request_add_header(request, MHD_HTTP_HEADER_WWW_AUTHENTICATE, "Bearer");
	return false;
}

static bool authenticate(struct http_request *request, const struct ip *remote)
{
	const char *header = request_header(request, MHD_HTTP_HEADER_AUTHORIZATION);
	const struct route *route = request->route;
	struct token *token = &request->token;

	if (route->access == ACCESS_PUBLIC &&
	    !(route->is_metrics && request->api->options.metrics_need_token))
		return true;
	if (!header || strncasecmp(header, "Bearer ", 7) != 0)
		return refuse_token(request, remote, header, "send 'Bearer TOKEN'");
	if (!life_has_state(request->api->cluster->life))
		return request_fail(request, MHD_HTTP_SERVICE_UNAVAILABLE,
				    "this node has not caught up with the cluster yet");
	secret_hash(token->hash, header + 7 + strspn(header + 7, " "));
	if (!tokens_find(&request_model(request)->state, token, clock_wall_ms()))
		return refuse_token(request, remote, header,
				    "the token is not valid, or has expired");
	return true;
}

static bool mentions_dry_run(const struct http_request *request)
{
	return MHD_lookup_connection_value_n(request->connection, MHD_GET_ARGUMENT_KIND, "dry_run",
					     strlen("dry_run"), NULL, NULL) == MHD_YES;
}

static bool refuse_scope(struct http_request *request)
{
	struct outcome outcome = {0};

	(void)REFUSE(&outcome, OUTCOME_OUT_OF_SCOPE,
		     "a token with a scope changes only its own ZoneGroups and aliases");
	return request_accept(request, &outcome);
}

static bool authorise(struct http_request *request)
{
	const struct route *route = request->route;
	uint8_t role = request->token.role, needed = router_role(route);
	bool scoped = request->token.scope;

	/* api/http/submit.c lets no command of a dry run through, so any token may ask for one. */
	if (request->dry_run)
		return true;
	if (scoped && role >= ROLE_ZONING && route->scoped == SCOPED_ALLOWED_FROM_ZONING)
		return true;
	/* A viewer is told of its role first, since no scope would let it write. */
	if (scoped && route->scoped == SCOPED_REFUSED && (role >= ROLE_ZONING || role >= needed))
		return refuse_scope(request);
	return role >= needed ||
	       request_fail(request, MHD_HTTP_FORBIDDEN,
			    "this needs the role %s, and the token has %s",
			    token_roles[needed - 1].word, token_roles[role - 1].word);
}

static bool find_route(struct http_request *request, const char *path, const char *method)
{
	struct buf allowed = {0};

	request->route = router_find(request->api->routes, method, path, request->names, &allowed);
	if (!request->route && allowed.len) {
		request_fail(request, MHD_HTTP_METHOD_NOT_ALLOWED, "this path takes %s",
			     buf_text(&allowed));
		request_add_header(request, MHD_HTTP_HEADER_ALLOW, buf_text(&allowed));
	} else if (!request->route) {
		request_fail(request, MHD_HTTP_NOT_FOUND, "no such path; see /v1/openapi.json");
	}
	buf_free(&allowed);
	return request->route;
}

/*
 * Judges all that the headers allow. The role is checked before the parameters, unless they may
 * ask for a dry run, which needs none.
 */
static void begin(struct http_request *request, const char *path, const char *method)
{
	const union MHD_ConnectionInfo *info =
		MHD_get_connection_info(request->connection, MHD_CONNECTION_INFO_CLIENT_ADDRESS);
	struct endpoint remote = endpoint_from_socket(info->client_addr);

	request->actor = (struct actor){request->token.name, ip_format(&remote.ip, request->from)};
	if (!find_route(request, path, method) || !authenticate(request, &remote.ip) ||
	    (!mentions_dry_run(request) && !authorise(request)))
		return;
	for (size_t i = 0; i < ROUTE_NAMES_MAX && !request->response; i++)
		if (request->names[i] && !unescape(request->names[i]))
			request_fail(request, MHD_HTTP_BAD_REQUEST, "the path is not text");
	if (!request->response)
		MHD_get_connection_values(request->connection, MHD_GET_ARGUMENT_KIND,
					  take_parameter, request);
	if (request->response)
		return;
	request->dry_run = request->route->previewable && request_flag(request, "dry_run");
	authorise(request);
}

static void drop_upload(struct http_request *request)
{
	request->api->buffered -= request->upload.len;
	buf_free(&request->upload);
}

static uint64_t announced_length(const struct http_request *request)
{
	const char *text = request_header(request, MHD_HTTP_HEADER_CONTENT_LENGTH);

	return text ? strtoull(text, NULL, 10) : 0;
}

/* The body of a refused request is read and thrown away, so that the client sees the answer. */
static void take_upload(struct http_request *request, const char *bytes, size_t len)
{
	if (request->response || (request->route->access == ACCESS_PUBLIC && !request->route->body))
		return;
	request->cost += json_text_cost(bytes, len);
	if (!request->route->body && request->upload.len + len > KIB) {
		request_fail(request, MHD_HTTP_BAD_REQUEST, "this request takes no body");
	} else if (request->route->access == ACCESS_PUBLIC &&
		   request->upload.len + len > PUBLIC_BODY_MAX) {
		request_fail(request, MHD_HTTP_CONTENT_TOO_LARGE, "the body is larger than %zu KiB",
			     PUBLIC_BODY_MAX / KIB);
	} else if (MAX_OF(request->upload.len + len, announced_length(request)) >
		   REQUEST_BODY_MAX) {
		request_fail(request, MHD_HTTP_CONTENT_TOO_LARGE, "the body is larger than %zu MiB",
			     REQUEST_BODY_MAX / MIB);
	} else if (request->cost > PARSED_MAX) {
		request_fail(request, MHD_HTTP_CONTENT_TOO_LARGE,
			     "the body has too many JSON values: reading it would take more than "
			     "the limit of %zu MiB of memory",
			     PARSED_MAX / MIB);
	} else if (request->api->buffered + len > BUFFERED_MAX) {
		request_fail(request, MHD_HTTP_SERVICE_UNAVAILABLE,
			     "too many large requests at once");
	} else {
		buf_append(&request->upload, bytes, len);
		request->api->buffered += len;
		return;
	}
	drop_upload(request);
}

static bool parse_body(struct http_request *request)
{
	const char *schema = request->route->body;
	struct error error;

	if (request->upload.len == 0)
		return !schema || schema[0] == '?' ||
		       request_fail(request, MHD_HTTP_BAD_REQUEST,
				    "this request needs a JSON body");
	size_t counted = request->upload.len;
	request->body = json_text_parse(&request->upload, fiber_yield, &error);
	request->api->buffered -= counted;
	buf_free(&request->upload);
	if (!request->body)
		return request_fail(request, MHD_HTTP_BAD_REQUEST, "the body is not JSON: %s",
				    error.text);
	return schema || json_is_null(request->body) ||
	       (json_is_object(request->body) && json_object_size(request->body) == 0) ||
	       request_fail(request, MHD_HTTP_BAD_REQUEST,
			    "this request takes no body; its options go in the query string");
}

static void cleared(void *context, const struct outcome *outcome)
{
	struct http_request *request = context;

	if (request_accept(request, outcome))
		request->route->run(request);
}

static void run_route(void *request)
{
	((struct http_request *)request)->route->run(request);
}

static void run(void *context)
{
	struct http_request *request = context;

	if (request->response || !parse_body(request))
		return;

	enum barrier barrier = request_barrier(request);
	if (barrier == BARRIER_ALWAYS)
		cluster_read(request->api->cluster, cleared, request);
	else if (barrier == BARRIER_LOCAL && request_model(request)->state.stage.open)
		cluster_examine(request->api->cluster, run_route, request);
	else
		run_route(request);
}

/* Bodies are parsed and freed in the order of the fiber's queue, and counted in that order. */
static void reserve_memory(struct http_request *request)
{
	struct api *api = request->api;

	if (request->response || request->cost <= PARSED_SMALL)
		return;
	if (api->parsed + request->cost > PARSED_MAX) {
		request_fail(
			request, MHD_HTTP_SERVICE_UNAVAILABLE,
			"too many large requests at once: together they may take %zu MiB of memory",
			PARSED_MAX / MIB);
		drop_upload(request);
		return;
	}
	request->reserved = request->cost;
	api->parsed += request->reserved;
}

static void start(struct http_request *request)
{
	request->started = true;
	reserve_memory(request);
	request->large = request->upload.len > LARGE_BODY;
	if (request->large)
		fiber_queue(&request->api->fiber, run, request);
	else
		run(request);
}

static void discard_large_body(void *body)
{
	request_discard_json(body);
	fiber_yield();
}

static void discard_and_trim(void *body)
{
	request_discard_json(body);
	malloc_trim(0);
	fiber_yield();
}

static fiber_work discarder_of(const struct http_request *request)
{
	return request->cost < TRIMMED_FROM ? discard_large_body : discard_and_trim;
}

void request_drop_body(struct http_request *request)
{
	if (!request->large)
		return;
	discarder_of(request)(request->body);
	request->body = NULL;
	request->large = false;
}

enum MHD_Result request_handle(void *api, struct MHD_Connection *connection, const char *path,
			       const char *method, const char *version, const char *upload,
			       size_t *upload_len, void **state)
{
	struct http_request *request = *state;

	if (!request) {
		*state = request = mem_alloc(sizeof(*request));
		request->api = api;
		request->connection = connection;
		request->query = json_object();
		list_append(&request->api->requests, &request->entry);
		begin(request, path, method);
		return MHD_YES;
	}
	if (*upload_len) {
		take_upload(request, upload, *upload_len);
		*upload_len = 0;
		return MHD_YES;
	}
	if (!request->started)
		start(request);
	if (request->response)
		return MHD_queue_response(connection, request->status, request->response);
	request->suspended = true;
	MHD_suspend_connection(connection);
	return MHD_YES;
}

void request_completed(void *api, struct MHD_Connection *connection, void **state,
		       enum MHD_RequestTerminationCode why)
{
	struct http_request *request = *state;

	if (!request)
		return;
	*state = NULL;
	list_remove(&request->entry);
	drop_upload(request);
	request->api->parsed -= request->reserved;
	for (size_t i = 0; i < ROUTE_NAMES_MAX; i++)
		free(request->names[i]);
	json_decref(request->query);
	json_decref(request->token.scope);
	if (request->large)
		fiber_queue(&request->api->fiber, discarder_of(request), request->body);
	else
		json_decref(request->body);
	buf_free(&request->command);
	buf_free(&request->answer);
	if (request->response)
		MHD_destroy_response(request->response);
	free(request);
}
