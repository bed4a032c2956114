#include "api/http/submit.h"

#include <malloc.h>

#include "common/clock.h"
#include "store/change.h"

#define LARGE_EXAMINATION_MS 100
#define SETTLE_TIMEOUT_MS 400

static void examine(void *context)
{
	struct http_request *request = context;
	uint64_t started = clock_steady_ms();

	request->done(request, &(struct outcome){0});
	/* What a large preview has freed is in this thread's arena, where no other can use it. */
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

/* Below the level of terms, the only commands that are guarded carry force themselves. */
void submit_now(struct http_request *request, struct buf *command, cluster_done done)
{
	const struct model *model = request_model(request);
	const char *previewed = request_query(request, "preview");
	struct change_terms terms = {request_flag(request, "force"), previewed ? previewed : ""};
	struct outcome outcome = {0};

	if (previewed && level_require(&model->nodes, CHANGE_TERMS_LEVEL, "preview", &outcome) &&
	    strlen(previewed) != PREVIEW_ID_SIZE - 1)
		(void)REFUSE(&outcome, OUTCOME_STALE, "preview: is not the id of a preview");
	if (!request_accept(request, &outcome)) {
		buf_free(command);
		return;
	}
	if ((terms.force || previewed) && model->state.level >= CHANGE_TERMS_LEVEL)
		*command = change_with_terms(request->actor, terms, command);
	cluster_submit(request->api->cluster, command, done, request);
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
	if (request_flag(request, "dry_run"))
		submit_examine(request, preview);
	else
		query_nodes(request->api->cluster, 0, TOPIC_SETTLE, NULL, SETTLE_TIMEOUT_MS,
			    settled_to_submit, request);
}

void submit_change(struct http_request *request, struct buf *command, cluster_done done)
{
	if (request_flag(request, "dry_run") || request_query(request, "preview") ||
	    request_model(request)->state.settings.guard_every_change)
		submit_guarded(request, command, done);
	else
		submit_now(request, command, done);
}
