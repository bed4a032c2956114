/* /v1/settings. */
#include "api/http/request.h"
#include "api/routes/handlers.h"
#include "store/views/preview.h"

void settings_get(struct http_request *request)
{
	request_reply_json(request, MHD_HTTP_OK,
			   json_incref(request_model(request)->settings.document));
}

static void patched(void *context, const struct outcome *outcome)
{
	if (request_accept(context, outcome))
		settings_get(context);
}

static bool merge(struct http_request *request, struct settings *next)
{
	struct outcome outcome = {0};
	struct error error;

	settings_check_level(request_model(request), request->body, &outcome);
	return request_accept(request, &outcome) &&
	       request_check(request,
			     settings_merge(next, &request_model(request)->settings, request->body,
					    &error),
			     &error);
}

static void preview(void *context, const struct outcome *outcome)
{
	struct http_request *request = context;
	struct settings next;

	if (!request_accept(request, outcome) || !merge(request, &next))
		return;
	request_reply_json(request, MHD_HTTP_OK,
			   preview_report(request_model(request), &next, NULL));
	settings_free(&next);
}

void settings_patch(struct http_request *request)
{
	struct settings next;

	if (!merge(request, &next))
		return;
	settings_free(&next);
	if (request_flag(request, "dry_run")) {
		request_read_settled(request, preview);
		return;
	}
	struct buf command =
		settings_command(request->actor, request->body, request_flag(request, "force"));
	request_submit_settled(request, &command, patched);
}
