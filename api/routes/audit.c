/* /v1/audit, and the history of an alias, which is a search of it. */
#include <inttypes.h>
#include <time.h>

#include "api/http/examine.h"
#include "api/http/request.h"
#include "api/routes/handlers.h"
#include "common/clock.h"
#include "common/text.h"
#include "store/audit/search.h"

/* Such as 90m: that long ago. */
static bool parse_age(const char *text, uint64_t *ms)
{
	static const char units[] = "smhdw";
	static const uint64_t seconds[] = {1, 60, 3600, 86400, 604800};
	size_t digits = strspn(text, "0123456789");
	const char *unit = text[digits] ? strchr(units, text[digits]) : NULL;

	if (!digits || digits > 9 || !unit || text[digits + 1])
		return false;

	uint64_t age = strtoull(text, NULL, 10) * seconds[unit - units] * 1000,
		 now = clock_wall_ms();
	*ms = age < now ? now - age : 0;
	return true;
}

/* RFC 3339. The seconds, the time and the zone may be left out, and the last is then UTC. */
static bool parse_time(const char *text, uint64_t *ms)
{
	struct tm tm = {0};
	const char *at = strptime(text, "%Y-%m-%d", &tm);
	int day = tm.tm_mday;
	int64_t fraction = 0;

	if (at && *at && strchr("Tt ", *at))
		at = strptime(at + 1, "%H:%M", &tm);
	if (at && *at == ':')
		at = strptime(at + 1, "%S", &tm);
	if (at && *at == '.')
		for (int64_t scale = 100; *++at >= '0' && *at <= '9'; scale /= 10)
			fraction += (*at - '0') * scale;
	if (at && *at)
		at = strptime(at, "%z", &tm);

	int64_t offset = tm.tm_gmtoff, seconds = timegm(&tm) - offset;
	*ms = (uint64_t)MAX_OF(seconds * 1000 + fraction, 0);
	return at && !*at && tm.tm_mday == day;
}

static bool read_time(struct http_request *request, const char *name, uint64_t *ms)
{
	const char *text = request_query(request, name);

	return !text || parse_age(text, ms) || parse_time(text, ms) ||
	       request_fail_at(request, MHD_HTTP_BAD_REQUEST, name,
			       "must be like 2031-05-17, 2031-05-17T22:00:00Z, 90m, 2h or 7d");
}

static void reply_page(struct http_request *request, const struct audit_filter *filter,
		       bool newest_first)
{
	uint64_t limit, cursor = newest_first ? INT64_MAX : 0;
	json_t *next = NULL;

	if (!request_limit(request, &limit) ||
	    !request_number(request, "cursor", 0, INT64_MAX, &cursor))
		return;

	json_t *records = audit_search(&request_model(request)->state, filter, cursor, newest_first,
				       limit + 1);
	if (json_array_remove(records, limit) == 0)
		next = json_sprintf("%" JSON_INTEGER_FORMAT,
				    json_integer_value(json_object_get(
					    json_array_get(records, limit - 1), "id")));
	request_reply_list(request, records, next);
}

static void list(void *context)
{
	struct http_request *request = context;
	const char *order = request_query(request, "order");
	struct audit_filter filter = {0,
				      UINT64_MAX,
				      request_query(request, "actor"),
				      request_query(request, "action"),
				      request_query(request, "target"),
				      NULL,
				      request_query(request, "host"),
				      request_query(request, "subsystem"),
				      request_query(request, "nqn")};

	if (order && !json_names_include("asc desc", order)) {
		request_fail_at(request, MHD_HTTP_BAD_REQUEST, "order", "must be asc or desc");
		return;
	}
	if (!read_time(request, "since", &filter.since_ms) ||
	    !read_time(request, "until", &filter.until_ms))
		return;
	filter.until_ms = MAX_OF(filter.until_ms, 1);
	reply_page(request, &filter, order && strcmp(order, "desc") == 0);
}

void audit_list(struct http_request *request)
{
	examine_request(request, list);
}

static void get(void *context)
{
	struct http_request *request = context;
	uint64_t id;

	if (!request_id(request, &id))
		return;

	json_t *record = audit_record(&request_model(request)->state, id);
	if (record)
		request_reply_json(request, MHD_HTTP_OK, record);
	else
		request_fail_at(request, MHD_HTTP_NOT_FOUND, "id",
				"the audit log has no record %" PRIu64, id);
}

void audit_get(struct http_request *request)
{
	examine_request(request, get);
}

static void list_alias_history(void *context)
{
	struct http_request *request = context;

	reply_page(request, &(struct audit_filter){.alias = request->names[0]}, true);
}

void audit_alias_history(struct http_request *request)
{
	examine_request(request, list_alias_history);
}
