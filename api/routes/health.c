/* Probes for load balancers, keepalived and systemd. */
#include "api/http/repeat.h"
#include "api/http/waiting.h"
#include "api/routes/handlers.h"

static void answer(struct http_request *request, bool good)
{
	const struct cluster *cluster = request->api->cluster;
	struct error why;

	waiting_explain(cluster, &why);
	if (good)
		request_reply_json(request, MHD_HTTP_OK,
				   json_pack("{ss ss}", "status", "ok", "node", cluster->dir.name));
	else
		request_fail(request, MHD_HTTP_SERVICE_UNAVAILABLE, "%s", why.text);
	repeat_add_window(request);
}

void health_alive(struct http_request *request)
{
	answer(request, true);
}

void health_ready(struct http_request *request)
{
	answer(request, cluster_ready(request->api->cluster));
}

void health_serving(struct http_request *request)
{
	answer(request, cluster_serving(request->api->cluster) &&
				!life_is_ending(request->api->cluster->life));
}
