#include "api/routes/support.h"

#include "api/http/request.h"
#include "api/routes/handlers.h"
#include "api/routes/metrics.h"
#include "common/log.h"

#define TIMEOUT_MS 2000

static void tell(void *context, struct asker asker, const json_t *question)
{
	struct api *api = context;
	struct buf log = {0}, metrics = {0};

	log_recent(&log);
	metrics_write(&metrics, api->cluster);
	query_answer(api->cluster, asker,
		     json_pack("{ss ss ss ss ss}", "node", api->cluster->dir.name, "version",
			       PACKAGE_VERSION, "options", api->options.in_force, "metrics",
			       buf_text(&metrics), "log", buf_text(&log)));
	buf_free(&log);
	buf_free(&metrics);
}

void support_init(struct api *api)
{
	query_serve(api->cluster, TOPIC_SUPPORT, tell, api);
}

static void all_told(void *context, const json_t *answers)
{
	json_t *items = json_array(), *silent = json_array(), *answer;
	const char *node;

	json_object_foreach ((json_t *)answers, node, answer) {
		if (json_is_object(answer))
			json_array_append(items, answer);
		else
			json_array_append_new(silent, json_string(node));
	}
	request_reply_json(
		context, MHD_HTTP_OK,
		json_pack("{so sn so}", "items", items, "next", "unreachable_nodes", silent));
}

void support_get(struct http_request *request)
{
	query_nodes(request->api->cluster, 0, TOPIC_SUPPORT, NULL, TIMEOUT_MS, all_told, request);
}
