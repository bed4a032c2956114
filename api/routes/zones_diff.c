/* The difference between two versions of a ZoneGroup: generations, or the configured copy. */
#include "api/http/examine.h"
#include "api/routes/handlers.h"
#include "api/routes/zones.h"
#include "common/text.h"
#include "store/zoning/history.h"
#include "store/zoning/pending.h"

/* A version is held as the delta that turns the active copy into it. */
struct version {
	json_t *name; /* a generation, "config", or null for none at all */
	struct zoneset delta;
};

static bool read_config(struct http_request *request, const struct group *group, const char *side,
			struct version *version)
{
	struct error error;

	if (!group->copies[ZONE_DB_CONFIG].key)
		return request_fail_at(request, MHD_HTTP_NOT_FOUND, side,
				       "there is no configured ZoneGroup '%s'", request->names[0]);
	version->name = json_string("config");
	return pending_delta(&request_model(request)->zonedb, group, &version->delta, &error) ||
	       request_fail_with(request, MHD_HTTP_CONFLICT, &error);
}

static bool read_version(struct http_request *request, const struct group *group, const char *side,
			 const char *usual, struct version *version)
{
	const char *text = request_query(request, side) ? request_query(request, side) : usual;
	uint64_t generation = group->copies[ZONE_DB_ACTIVE].generation;

	if (strcmp(text, "config") == 0)
		return read_config(request, group, side, version);
	if (strcmp(text, "active") != 0) {
		if (!text_to_u64(text, UINT32_MAX, &generation))
			return request_fail_at(request, MHD_HTTP_BAD_REQUEST, side,
					       "must be a generation, active or config");
		if (!history_delta(&request_model(request)->zonedb, zones_originator(request),
				   request->names[0], (uint32_t)generation, &version->delta))
			return request_fail_at(
				request, MHD_HTTP_NOT_FOUND, side,
				"generation %s of '%s' is not among the %d that are kept", text,
				request->names[0], HISTORY_KEPT);
	}
	version->name = generation ? json_of_u64(generation) : json_null();
	return true;
}

static const struct stored_zone *zone_in(const struct version *version, const struct group *group,
					 const struct stored_zone *like)
{
	const struct stored_zone *zone = zoneset_match(&version->delta, like);

	return zone ? zone : zoneset_match(&group->zones[ZONE_DB_ACTIVE], like);
}

static void compare(const struct group *group, const struct version *from, const struct version *to,
		    struct edit about, struct edit_log *log)
{
	const struct version *sides[] = {from, to};

	for (size_t i = 0; i < ARRAY_LEN(sides); i++) {
		VEC_EACH (const struct stored_zone *, zone, zoneset_order(&sides[i]->delta)) {
			if (sides[i] == to || !zoneset_match(&to->delta, zone))
				edit_log_add_zone(log, about, zone_in(from, group, zone),
						  zone_in(to, group, zone), false);
			fiber_yield();
		}
	}
}

static void answer(void *context)
{
	static const struct group none;
	struct http_request *request = context;
	const struct group *found = zones_find(request), *group = found ? found : &none;
	struct version from = {0}, to = {0};
	struct edit_log log = {0};

	if (read_version(request, group, "from", "active", &from) &&
	    read_version(request, group, "to", request_query(request, "from") ? "active" : "config",
			 &to)) {
		compare(group, &from, &to,
			(struct edit){EDIT_ACTIVE_ZONE, zones_originator(request),
				      request->names[0]},
			&log);
		request_reply_json(request, MHD_HTTP_OK,
				   json_pack("{ss sO sO so so}", "name", request->names[0], "from",
					     from.name, "to", to.name, "edits", edit_log_json(&log),
					     "edit_count", json_of_u64(log.count)));
	}
	edit_log_free(&log);
	json_decref(from.name);
	json_decref(to.name);
	zoneset_free(&from.delta);
	zoneset_free(&to.delta);
}

void zones_diff(struct http_request *request)
{
	if (zones_check_names(request))
		examine_request(request, answer);
}
