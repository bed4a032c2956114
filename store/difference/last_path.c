#include "store/difference/last_path.h"

#define LISTED_HOSTS_MAX 20

static bool note_host(void *context, const struct affected_host *host,
		      const struct difference *difference)
{
	struct outcome *outcome = context;

	if (difference->cut_off.len == 0)
		return true;
	if (!outcome->data) {
		(void)REFUSE_AS(outcome, OUTCOME_CONFLICT, ERROR_NEEDS_FORCE, NULL,
				"the %shost %s would lose its last path to %s",
				host->connected ? "connected " : "", host->is.nqn,
				(const char *)difference->cut_off.items[0]);
		outcome->data = json_pack("{s[]}", "hosts");
	}

	json_t *hosts = json_object_get(outcome->data, "hosts");
	json_array_append_new(hosts, difference_describe(host, difference, DIFFERENCE_NAMES_MIN));
	return json_array_size(hosts) < LISTED_HOSTS_MAX;
}

bool last_path_guard(struct views *views, const struct baseline *since, enum host_scope scope,
		     struct outcome *outcome)
{
	*outcome = (struct outcome){0};
	if (since->settings.guard_every_change && since->settings.zoning_enabled &&
	    !views->state->settings.zoning_enabled)
		return REFUSE_AS(outcome, OUTCOME_CONFLICT, ERROR_NEEDS_FORCE, "zoning_enabled",
				 "every host would see everything");
	difference_each(views, since, scope, note_host, outcome);
	return outcome->code == OUTCOME_OK;
}
