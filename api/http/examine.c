#include "api/http/examine.h"

#include <poll.h>

#define LARGE_AT_ONCE 2
/* A client that closes only its own direction still gets a quick answer. */
#define ABANDONED_AFTER_MS 100

static bool only_reads(const struct http_request *request)
{
	return request->dry_run || strcmp(request->route->method, "GET") == 0;
}

static bool has_gone(struct http_request *request)
{
	struct pollfd socket = {
		MHD_get_connection_info(request->connection, MHD_CONNECTION_INFO_CONNECTION_FD)
			->connect_fd,
		POLLRDHUP};

	return only_reads(request) &&
	       uv_now(request->api->cluster->loop) - request->asked_ms >= ABANDONED_AFTER_MS &&
	       poll(&socket, 1, 0) > 0;
}

/* Once it has its answer, the request may be freed while its work still tidies up. */
struct examination {
	struct http_request *request;
};

static bool is_abandoned(void *context)
{
	struct examination *it = context;

	return it->request && has_gone(it->request);
}

static void run(void *context)
{
	struct examination *it = context;
	struct http_request *request = it->request;

	request->examined = &it->request;
	if (has_gone(request))
		request_fail(request, MHD_HTTP_SERVICE_UNAVAILABLE,
			     "the client has closed its connection");
	else
		request->work(request);
	if (it->request)
		it->request->examined = NULL;
	free(it);
}

static void ask(struct http_request *request)
{
	struct examination *it = mem_alloc(sizeof(*it));
	/* Whoever may make a change could hold the log up for as long by making it. */
	bool gives_way = request->dry_run && request->token.role < ROLE_ZONING;

	it->request = request;
	questions_ask(request->api->cluster,
		      (struct question){run, it, is_abandoned, gives_way, !only_reads(request)});
}

void examine_request(struct http_request *request, fiber_work work)
{
	request->work = work;
	request->asked_ms = uv_now(request->api->cluster->loop);
	ask(request);
}

static void admit_large(struct api *api)
{
	for (struct list *node;
	     api->large_count < LARGE_AT_ONCE && (node = list_pop(&api->large_waiting));) {
		struct http_request *request = CONTAINER_OF(node, struct http_request, in_line);

		api->large_count++;
		request->counts_as_large = true;
		ask(request);
	}
}

void examine_large(struct http_request *request, fiber_work work)
{
	request->work = work;
	request->asked_ms = uv_now(request->api->cluster->loop);
	list_append(&request->api->large_waiting, &request->in_line);
	admit_large(request->api);
}

void examine_render(struct http_request *request, fiber_work render, void *context)
{
	fiber_queue(&request->api->renderer, render, context);
}

void examine_end(struct http_request *request)
{
	if (request->examined)
		*request->examined = NULL;
	request->examined = NULL;
	request->api->large_count -= request->counts_as_large;
	request->counts_as_large = false;
	admit_large(request->api);
}
