#include "api/api.h"

#include "api/audit/events.h"
#include "api/http/repeat.h"
#include "api/routes.h"
#include "api/routes/support.h"

bool api_open(struct api *api, struct cluster *cluster, const struct api_options *options,
	      struct error *error)
{
	if (!api_listen(api, cluster, options, routes, error))
		return false;
	cluster_render_answers(cluster, repeat_render, api);
	events_init(api);
	support_init(api);
	return true;
}

void api_quiesce(struct api *api)
{
	api_stop_listening(api);
	events_wake_all(api);
}
