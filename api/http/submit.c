#define SUBMIT_IMPLEMENTATION
#include "api/http/submit.h"

#include <malloc.h>

#include "common/clock.h"
#include "store/change.h"
#include "store/command_table.h"

#define LARGE_EXAMINATION_MS 100
#define SETTLE_TIMEOUT_MS 400
/* An answer about who is connected may be a little old, and must not wait long for a dead node. */
#define INQUIRY_SETTLE_MS 100

static void examine(void *context)
{
	struct http_request *request = context;
	uint64_t started = clock_steady_ms();

	request->done(request, &(struct outcome){0});
	/* A large preview frees its memory into this thread's arena, which no other thread uses. */
	if (clock_steady_ms() - started > LARGE_EXAMINATION_MS) {
		fiber_yield();
		malloc_trim(0);
	}
}

static void cleared_to_examine(void *context, const struct outcome *outcome)
{
	struct http_request *request = context;

	if (request_accept(request, outcome))
		cluster_examine(request->api->cluster, examine, request);
}

static void settled_to_examine(void *request, const json_t *answers)
{
	cluster_read(((struct http_request *)request)->api->cluster, cleared_to_examine, request);
}

void submit_examine(struct http_request *request, cluster_done work)
{
	request->done = work;
	query_nodes(request->api->cluster, 0, TOPIC_SETTLE, NULL, SETTLE_TIMEOUT_MS,
		    settled_to_examine, request);
}

void submit_inquiry(struct http_request *request, cluster_done work)
{
	request->done = work;
	if (request_barrier(request) == BARRIER_LOCAL)
		cluster_examine(request->api->cluster, examine, request);
	else
		query_nodes(request->api->cluster, 0, TOPIC_SETTLE, NULL, INQUIRY_SETTLE_MS,
			    settled_to_examine, request);
}

static void preview(void *context, const struct outcome *unused)
{
	struct http_request *request = context;
	struct outcome outcome = {0};
	struct change change;
	json_t *report = NULL;

	change_begin_preview(&change, request_model(request));
	if (!request->command.len || change_try(&change, &request->command, &outcome))
		report = change_report(&change);
	change_end_preview(&change);
	if (request_accept(request, &outcome))
		request_reply_json(request, MHD_HTTP_OK, report);
	outcome_free(&outcome);
}

/* A dry run gets here only if a route is marked previewable and its handler makes no preview. */
static bool may_change(struct http_request *request)
{
	return !request->dry_run ||
	       request_fail(request, MHD_HTTP_INTERNAL_SERVER_ERROR,
			    "this request cannot be previewed; nothing was changed");
}

/* A node of the last release would stop at a command that it does not know. */
static bool is_in_force(struct http_request *request, const struct buf *bytes)
{
	struct outcome outcome = {0};
	struct command command;

	command_decode(&command, reader_of_buf(bytes));
	command_check_in_force(request_model(request), command.type, &outcome);
	return request_accept(request, &outcome);
}

void submit_plain(struct http_request *request, struct buf *command, cluster_done done)
{
	if (may_change(request) && is_in_force(request, command))
		cluster_submit(request->api->cluster, command, done, request);
	else
		buf_free(command);
}

void submit_transfer(struct http_request *request, const char *node, cluster_done done)
{
	if (may_change(request))
		reconfigure_transfer(request->api->cluster, node, done, request);
}

void submit_removal(struct http_request *request, const char *node, cluster_done done)
{
	if (may_change(request))
		reconfigure_remove(request->api->cluster, node, done, request);
}

static bool check_terms(struct http_request *request, struct change_terms terms)
{
	if (request_query(request, "preview") && strlen(terms.preview) != PREVIEW_ID_SIZE - 1)
		return request_fail_at(request, MHD_HTTP_PRECONDITION_FAILED, "preview",
				       "is not the id of a preview");
	return strlen(terms.comment) <= CHANGE_COMMENT_MAX ||
	       request_fail_at(request, MHD_HTTP_BAD_REQUEST, "comment", "is longer than %d bytes",
			       CHANGE_COMMENT_MAX);
}

void submit_now(struct http_request *request, struct buf *command, cluster_done done)
{
	const char *previewed = request_query(request, "preview"),
		   *comment = request_query(request, "comment");
	struct change_terms terms = {request_flag(request, "force"), previewed ? previewed : "",
				     comment ? comment : "", request->token.scope};

	if (!check_terms(request, terms) || !is_in_force(request, command)) {
		buf_free(command);
		return;
	}
	if (terms.force || previewed || comment || terms.scope)
		*command = change_with_terms(request->actor, terms, command);
	submit_plain(request, command, done);
}

static void settled_to_submit(void *context, const json_t *answers)
{
	struct http_request *request = context;

	submit_now(request, &request->command, request->done);
}

void submit_guarded(struct http_request *request, struct buf *command, cluster_done done)
{
	request->command = buf_move(command);
	request->done = done;
	if (request->dry_run)
		submit_examine(request, preview);
	else
		query_nodes(request->api->cluster, 0, TOPIC_SETTLE, NULL, SETTLE_TIMEOUT_MS,
			    settled_to_submit, request);
}

void submit_change(struct http_request *request, struct buf *command, cluster_done done)
{
	if (request->dry_run || request_query(request, "preview") ||
	    request_model(request)->state.settings.guard_every_change)
		submit_guarded(request, command, done);
	else
		submit_now(request, command, done);
}
