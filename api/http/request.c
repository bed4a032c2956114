#include "api/http/request.h"

#include <malloc.h>

#include "api/http/bearer.h"
#include "api/http/examine.h"
#include "api/http/repeat.h"
#include "common/json_text.h"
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
#define FLAGS                                                                                      \
	"stale dry_run force lax_nqn activate prune cloned unzoned flagged waiting for_review "    \
	"emergency all"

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

bool request_is_for_review(const struct http_request *request)
{
	return request->route->asks_review || request_flag(request, "for_review");
}

const uint8_t *request_lock_hash(const struct http_request *request, uint8_t hash[SECRET_HASH_SIZE])
{
	const char *token =
		request->secret[0] ? request->secret : request_header(request, "Lock-Token");

	if (!token || request_is_for_review(request))
		return NULL;
	secret_hash(hash, token);
	return hash;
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

/* A browser takes a name that is only dots for a step in the path. No name ends with a space. */
static bool unescape_name(char *name)
{
	bool ok = unescape(name);

	if (strcmp(name, ". ") == 0 || strcmp(name, ".. ") == 0)
		*strchr(name, ' ') = 0;
	return ok;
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

static bool mentions(const struct http_request *request, const char *parameter)
{
	return MHD_lookup_connection_value_n(request->connection, MHD_GET_ARGUMENT_KIND, parameter,
					     strlen(parameter), NULL, NULL) == MHD_YES;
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
 * ask for a dry run or a review, which need less.
 */
static void judge_head(struct http_request *request)
{
	if (!mentions(request, "dry_run") && !mentions(request, "for_review") &&
	    !bearer_authorise(request))
		return;
	for (size_t i = 0; i < ROUTE_NAMES_MAX && !request->response; i++)
		if (request->names[i] && !unescape_name(request->names[i]))
			request_fail(request, MHD_HTTP_BAD_REQUEST, "the path is not text");
	if (!request->response)
		MHD_get_connection_values(request->connection, MHD_GET_ARGUMENT_KIND,
					  take_parameter, request);
	if (request->response)
		return;
	request->dry_run = request->route->previewable && request_flag(request, "dry_run");
	bearer_authorise(request);
}

static void suspend(struct http_request *request)
{
	request->suspended = true;
	MHD_suspend_connection(request->connection);
}

static void cleared_to_identify(void *request, const struct outcome *outcome)
{
	if (bearer_insist(request, outcome))
		judge_head(request);
	request_resume(request);
}

static void begin(struct http_request *request, const char *path, const char *method)
{
	const union MHD_ConnectionInfo *info =
		MHD_get_connection_info(request->connection, MHD_CONNECTION_INFO_CLIENT_ADDRESS);

	request->remote = endpoint_from_socket(info->client_addr).ip;
	request->actor =
		(struct actor){request->token.name, ip_format(&request->remote, request->from)};
	if (!find_route(request, path, method))
		return;
	if (bearer_identify(request)) {
		judge_head(request);
	} else if (!request->response) {
		request->identifying = true;
		suspend(request);
		cluster_read(request->api->cluster, cleared_to_identify, request);
	}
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
	bool optional = request->route->barrier == BARRIER_IF_READY;

	if ((optional || request_accept(request, outcome)) && bearer_confirm(request))
		request->route->run(request);
}

void request_run_after_barrier(struct http_request *request)
{
	cluster_read(request->api->cluster, cleared, request);
}

static void run_route(void *request)
{
	((struct http_request *)request)->route->run(request);
}

static void run(void *context)
{
	struct http_request *request = context;

	if (request->response || !repeat_identify(request) || !parse_body(request))
		return;

	enum barrier barrier = request_barrier(request);
	if (barrier == BARRIER_ALWAYS ||
	    (barrier == BARRIER_IF_READY && cluster_ready(request->api->cluster)))
		request_run_after_barrier(request);
	else if (barrier == BARRIER_LOCAL && request_model(request)->state.stage.open)
		examine_request(request, run_route);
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
	/* After a suspension, libmicrohttpd repeats the call for the headers. */
	if (request->identifying) {
		request->identifying = false;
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
	suspend(request);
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
	request->api->answering -= request->answer_bytes;
	for (size_t i = 0; i < ROUTE_NAMES_MAX; i++)
		free(request->names[i]);
	json_decref(request->query);
	json_decref(request->token.scope);
	if (request->large)
		fiber_queue(&request->api->fiber, discarder_of(request), request->body);
	else
		json_decref(request->body);
	buf_free(&request->command);
	buf_free(&request->prepared.body);
	json_decref(request->basis);
	if (request->kept)
		fiber_queue(&request->api->fiber, discarder_of(request), request->kept);
	if (request->response)
		MHD_destroy_response(request->response);
	free(request);
}
