/* /v1/settings. */
#include "api/routes/handlers.h"

#include <inttypes.h>

#include "api/http/submit.h"
#include "store/basis.h"

#define ETAG_TEXT_SIZE 20

static const char *format_etag(const struct http_request *request, char out[ETAG_TEXT_SIZE])
{
	snprintf(out, ETAG_TEXT_SIZE, "\"%016" PRIx64 "\"",
		 basis_of_settings(&request_model(request)->state.settings));
	return out;
}

void settings_get(struct http_request *request)
{
	char etag[ETAG_TEXT_SIZE];

	request_reply_json(request, MHD_HTTP_OK,
			   json_incref(request_model(request)->state.settings.document));
	request_add_header(request, MHD_HTTP_HEADER_ETAG, format_etag(request, etag));
}

void settings_get_definitions(struct http_request *request)
{
	request_reply_list(request, settings_define(&request_model(request)->state.settings), NULL);
}

void settings_answer(struct http_request *request, const struct outcome *outcome)
{
	settings_get(request);
}

static bool check_version(struct http_request *request)
{
	const char *match = request_header(request, MHD_HTTP_HEADER_IF_MATCH);
	char etag[ETAG_TEXT_SIZE];

	if (!match || strcmp(match, "*") == 0)
		return true;
	submit_rest_on(request, json_pack("{sb}", "settings", true));
	return strstr(match, format_etag(request, etag)) ||
	       request_fail_at(request, MHD_HTTP_PRECONDITION_FAILED, "If-Match",
			       "the settings have changed since they were read");
}

void settings_patch(struct http_request *request)
{
	const struct model *model = request_model(request);
	struct settings next;
	struct error error;

	if (!check_version(request) ||
	    !request_check(request,
			   settings_merge(&next, &model->state.settings, request->body, &error),
			   &error))
		return;
	settings_free(&next);

	struct buf command =
		settings_command(request->actor, request->body, request_flag(request, "force"));
	submit_change(request, &command);
}
