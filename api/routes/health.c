/* Probes for load balancers, keepalived and systemd. */
#include "api/http/repeat.h"
#include "api/routes/handlers.h"

static void answer(struct http_request *request, bool good)
{
	const struct cluster *cluster = request->api->cluster;
	const char *why = "has lost touch with the leader";

	if (life_is_ending(cluster->life))
		why = "is stopping";
	else if (cluster->disk == DISK_CRITICAL)
		why = "is out of disk space";
	else if (cluster->status.stalled)
		why = "cannot write to its disk";
	else if (cluster->status.healing)
		why = "has put its damaged log aside, and is taking it from the others";
	else if (cluster->dir.stage == STAGE_JOINING)
		why = "is joining the cluster";
	else if (!life_has_caught_up(cluster->life))
		why = cluster->status.leader ? "is catching up" : "is waiting for a leader";
	else if (cluster->status.leader)
		why = "cannot keep up with the leader";
	if (good)
		request_reply_json(request, MHD_HTTP_OK,
				   json_pack("{ss ss}", "status", "ok", "node", cluster->dir.name));
	else
		request_fail(request, MHD_HTTP_SERVICE_UNAVAILABLE, "%s %s", cluster->dir.name,
			     why);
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
