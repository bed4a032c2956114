/* /v1/view, what a host sees and through which zones; and /v1/who-sees, which asks the reverse. */
#include <inttypes.h>

#include "api/http/submit.h"
#include "api/inquiry/explain.h"
#include "api/inquiry/handlers.h"
#include "store/difference/affected.h"

static bool read_nqn(struct http_request *request, const char *name, const char **nqn)
{
	struct error error;

	*nqn = request_query(request, name);
	return request_check(
		request, nqn_check(*nqn ? *nqn : "", &error) || FAIL_IN_FIELD(&error, "%s", name),
		&error);
}

/* Returns the cursor of the next page, or NULL. */
static json_t *list_entries(const struct sight *sight, const char *subsystem, uint64_t cursor,
			    uint64_t limit, json_t *items)
{
	VEC_EACH (const struct entry *, entry, &sight->entries) {
		if (entry->id <= cursor ||
		    (subsystem && strcmp(entry->record->nqn, subsystem) != 0))
			continue;
		if (json_array_size(items) == limit)
			return json_sprintf("%" PRIu64, cursor);
		json_array_append_new(items, sight_describe_entry(sight, entry));
		cursor = entry->id;
		fiber_yield();
	}
	return NULL;
}

static json_t *list_addresses(const struct sight *sight)
{
	json_t *items = json_array();

	for (size_t i = 0; i < sight->from.count; i++) {
		const struct host_address *from = &sight->from.items[i];

		if (from->ip.family)
			json_array_append_new(items,
					      json_pack("{so so sb}", "ip", json_of_ip(&from->ip),
							"dialled", json_of_ip(&from->dialled),
							"connected", from->connected));
	}
	return items;
}

static json_t *verdict(const struct sight *sight, const char *subsystem)
{
	bool visible = sight_has_subsystem(sight, subsystem);

	return json_pack("{ss sb so}", "nqn", subsystem, "visible", visible, "reasons",
			 visible ? json_array() : explain_reasons(sight, subsystem));
}

static void answer_view(void *context, const struct outcome *unused)
{
	struct http_request *request = context;
	struct model *model = request_model(request);
	const char *host, *subsystem = request_query(request, "subsystem");
	struct ip ip = {0}, dialled = {0};
	uint64_t limit, cursor = 0;
	struct sight sight;

	if (!read_nqn(request, "host", &host) || !request_ip(request, "ip", &ip) ||
	    !request_ip(request, "dialled", &dialled) || !request_limit(request, &limit) ||
	    !request_number(request, "cursor", 0, INT64_MAX, &cursor))
		return;
	sight_open(&sight, model, host, ip, dialled, subsystem);

	json_t *items = json_array(), *zones = json_array(),
	       *next = list_entries(&sight, subsystem, cursor, limit, items);
	VEC_EACH (const struct active_zone *, zone, &sight.zones)
		json_array_append_new(zones, sight_describe_zone(zone));
	json_t *answer = json_pack(
		"{ss so sb sb so sb so so so so? so* so}", "host", host, "ip", json_of_ip(&ip),
		"known", hosts_is_known(&model->views, host), "connected",
		sight_is_connected(&sight), "addresses", list_addresses(&sight), "zoning_enabled",
		model->state.settings.zoning_enabled, "genctr", json_of_u64(sight.genctr), "zones",
		zones, "items", items, "next", next, "subsystem",
		subsystem ? verdict(&sight, subsystem) : NULL, "hints",
		cursor ? json_array() : explain_hints(&sight, subsystem));
	sight_close(&sight);
	request_reply_json(request, MHD_HTTP_OK, answer);
}

void view_get(struct http_request *request)
{
	submit_inquiry(request, answer_view);
}

static json_t *list_revealing(const struct sight *sight)
{
	const struct model *model = sight->model;
	json_t *zones = json_array();

	VEC_EACH (const struct active_zone *, zone, &sight->zones) {
		bool reveals = false;

		for (size_t i = 0; i < sight->entries.len && !reveals; i++)
			reveals =
				active_zones_reveals(&model->views.zones, state_now(&model->state),
						     zone, sight->entries.items[i]);
		if (reveals)
			json_array_append_new(zones, sight_describe_zone(zone));
	}
	return zones;
}

/* A new object, or NULL if the host's page lacks the subsystem. */
static json_t *describe_seer(struct model *model, const struct affected_host *host,
			     const char *subsystem)
{
	bool anywhere = !host->is.ip.family || ip_is_wildcard(&host->is.ip);
	json_t *item = NULL;
	struct sight sight;

	sight_open(&sight, model, host->is.nqn, host->is.ip, host->dialled, subsystem);
	if (sight.entries.len)
		item = json_pack(
			"{ss? so sb sb si so}", "nqn", host->is.nqn[0] ? host->is.nqn : NULL, "ip",
			anywhere ? json_null() : json_of_ip(&host->is.ip), "known",
			hosts_is_known(&model->views, host->is.nqn), "connected", host->connected,
			"paths", (int)sight.entries.len, "zones", list_revealing(&sight));
	sight_close(&sight);
	return item;
}

/* The cursor counts the hosts that were looked at. */
static void answer_who_sees(void *context, const struct outcome *unused)
{
	struct http_request *request = context;
	struct model *model = request_model(request);
	struct comparison now = {&model->views,
				 {state_now(&model->state), state_now(&model->state)},
				 0,
				 HOSTS_NAMED};
	uint64_t limit, cursor = 0;
	struct vec hosts = {0};
	const char *subsystem;

	if (!read_nqn(request, "subsystem", &subsystem) || !request_limit(request, &limit) ||
	    !request_number(request, "cursor", 0, INT64_MAX, &cursor))
		return;
	affected_by_subsystem(&now, subsystem, &hosts);

	json_t *items = json_array();
	for (; cursor < hosts.len && json_array_size(items) < limit && !fiber_is_cancelled();
	     cursor++) {
		json_array_append_new(items, describe_seer(model, hosts.items[cursor], subsystem));
		questions_pass(request->api->cluster);
	}
	json_t *answer = json_pack(
		"{ss sb sb so so? so}", "subsystem", subsystem, "registered",
		index_first(&model->registry.by_nqn[ENTRY_SUBSYSTEM], key_str(subsystem)) != NULL,
		"zoning_enabled", model->state.settings.zoning_enabled, "items", items, "next",
		cursor < hosts.len ? json_sprintf("%" PRIu64, cursor) : NULL, "hints",
		hosts.len ? json_array() : explain_subsystem_hints(model, subsystem));
	VEC_EACH (struct affected_host *, host, &hosts)
		free(host);
	vec_free(&hosts);
	request_reply_json(request, MHD_HTTP_OK, answer);
}

void view_who_sees(struct http_request *request)
{
	submit_inquiry(request, answer_who_sees);
}
