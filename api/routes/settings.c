/* /v1/settings. */
#include "api/routes/handlers.h"

#include "api/http/submit.h"

void settings_get(struct http_request *request)
{
	request_reply_json(request, MHD_HTTP_OK,
			   json_incref(request_model(request)->state.settings.document));
}

static void patched(void *context, const struct outcome *outcome)
{
	if (request_accept(context, outcome))
		settings_get(context);
}

void settings_patch(struct http_request *request)
{
	const struct model *model = request_model(request);
	struct settings next;
	struct error error;

	if (!request_check(request,
			   settings_merge(&next, &model->state.settings, request->body, &error),
			   &error))
		return;
	settings_free(&next);

	struct buf command =
		settings_command(request->actor, request->body, request_flag(request, "force"));
	submit_guarded(request, &command, patched);
}
