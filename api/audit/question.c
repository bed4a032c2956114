#include "api/audit/question.h"

#include <time.h>

#include "common/clock.h"

#define DATE_LEN 10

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

bool question_parse_time(const char *text, uint64_t *ms)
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

	return !text || parse_age(text, ms) || question_parse_time(text, ms) ||
	       request_fail_at(request, MHD_HTTP_BAD_REQUEST, name,
			       "must be like 2031-05-17, 2031-05-17T22:00:00Z, 90m, 2h or 7d");
}

bool question_read_period(struct http_request *request, struct past_question *question)
{
	const char *since = request_query(request, "since"),
		   *until = request_query(request, "until");

	question->since_ms = 0;
	question->until_ms = INT64_MAX;
	if (!read_time(request, "since", &question->since_ms) ||
	    !read_time(request, "until", &question->until_ms))
		return false;
	/* From a day until the same day can only mean that day. */
	if (since && until && strcmp(since, until) == 0 && strlen(until) == DATE_LEN &&
	    until[4] == '-')
		question->until_ms += DAY_MS;
	question->until_ms = MAX_OF(question->until_ms, 1);
	return true;
}

bool question_read_order(struct http_request *request, bool *newest_first)
{
	const char *order = request_query(request, "order");

	*newest_first = order && strcmp(order, "desc") == 0;
	return !order || json_names_include("asc desc", order) ||
	       request_fail_at(request, MHD_HTTP_BAD_REQUEST, "order", "must be asc or desc");
}

void question_add_address(struct past_question *question, struct ip ip)
{
	struct host_addresses *known = &question->addresses;

	if (ip.family && known->count < HOST_ADDRESSES_MAX && !hosts_find_address(known, &ip))
		known->items[known->count++] = (struct host_address){ip, .evidence = EVIDENCE_SEEN};
}

static void let_pass(void *cluster)
{
	questions_pass(cluster);
}

bool question_read_about(struct http_request *request, struct past_question *question,
			 const char *host, const char *subsystem)
{
	struct ip ip = {0};

	question->host = host;
	question->subsystem = subsystem;
	question->addresses.count = 0;
	question->pass = let_pass;
	question->context = request->api->cluster;
	if (!request_ip(request, "ip", &ip))
		return false;
	if (host) {
		hosts_addresses(&request_model(request)->views, host, &question->addresses);
		question_add_address(question, ip);
	}
	return true;
}

bool question_knows(const struct model *model, const char *nqn)
{
	bool known = index_first(&model->presence.by_nqn, key_str(nqn));

	for (enum entry_kind kind = 0; kind < ENTRY_KINDS; kind++)
		known |= index_first(&model->registry.by_nqn[kind], key_str(nqn)) ||
			 index_first(&model->views.zones.by_nqn[kind], key_str(nqn));
	return known;
}
