/* /v1/reach: who could reach which subsystem on one day, as CSV. */
#include "api/audit/handlers.h"
#include "api/audit/question.h"
#include "api/http/examine.h"
#include "common/cell.h"
#include "common/clock.h"
#include "common/text.h"
#include "store/audit/reach.h"

#define COLUMNS "host,host_ip,subsystem,zonegroup,zone,from,until,note"
#define REPORT_MAX (128 * MIB)

static int order_rows(const struct stretch *a, const struct stretch *b)
{
	int order = reach_order_hosts(a->host, b->host);

	order = order ? order : strcmp(a->port->record->nqn, b->port->record->nqn);
	order = order ? order : strcmp(a->zone->group, b->zone->group);
	return order ? order : strcmp(a->zone->name, b->zone->name);
}

static int order_stretches(const void *left, const void *right, void *cluster)
{
	const struct stretch *a = left, *b = right;
	int order = order_rows(a, b);

	questions_pass(cluster);
	return order ? order : ORDER_OF(a->period.from, b->period.from);
}

static void write_cells(struct buf *out, const char *const *cells, size_t count)
{
	for (size_t i = 0; i < count; i++) {
		cell_write(out, cells[i]);
		buf_u8(out, i + 1 < count ? ',' : '\n');
	}
}

static void write_row(struct buf *out, const struct past *past, const struct stretch *it,
		      uint64_t until)
{
	const struct past_question *question = &past->question;
	const char *host = question->host ? question->host : it->host->nqn;
	char ip[IP_TEXT_SIZE], times[2][TIME_TEXT_SIZE];

	text_from_time(times[0],
		       it->period.from ? past_time_of(past, it->period.from) : question->since_ms);
	text_from_time(times[1], until <= past->last ? past_time_of(past, until)
						     : MIN_OF(question->until_ms, clock_wall_ms()));

	const char *const cells[] = {host[0] ? host : "*",
				     ip_format(&it->host->ip, ip),
				     it->port->record->nqn,
				     it->zone->group,
				     it->zone->name,
				     times[0],
				     times[1],
				     it->zone->parts.len ? "" : "zoning was off"};
	write_cells(out, cells, ARRAY_LEN(cells));
}

/* A row lasts while any port of the subsystem is given. */
static void write_rows(struct buf *out, struct reach *reach, struct cluster *cluster)
{
	struct stretch *all = (struct stretch *)reach->stretches.data;
	size_t count = 0;

	for (size_t i = 0; i < reach->stretches.len / sizeof(*all); i++)
		if (!all[i].held)
			all[count++] = all[i];
	if (count)
		qsort_r(all, count, sizeof(*all), order_stretches, cluster);
	for (size_t i = 0, next; i < count && out->len <= REPORT_MAX;
	     i = next, questions_pass(cluster)) {
		uint64_t until = all[i].period.until;

		for (next = i + 1; next < count && order_rows(&all[i], &all[next]) == 0 &&
				   all[next].period.from <= until;
		     next++)
			until = MAX_OF(until, all[next].period.until);
		/* One that ended in the day's first instant was no part of it. */
		if (until > reach->past.last ||
		    past_time_of(&reach->past, until) > reach->past.question.since_ms)
			write_row(out, &reach->past, &all[i], until);
	}
}

/* They are rows, so that they stay with the file. */
static void write_gaps(struct buf *out, const struct reach *reach)
{
	json_t *gaps = reach_gaps(reach, NULL), *gap;
	struct buf note = {0};
	size_t i;

	json_array_foreach (gaps, i, gap) {
		note.len = 0;
		buf_printf(&note, "this report may be wrong: %s",
			   json_string_value(json_object_get(gap, "detail")));

		const char *const cells[] = {"", "", "", "", "", "", "", buf_text(&note)};
		write_cells(out, cells, ARRAY_LEN(cells));
	}
	buf_free(&note);
	json_decref(gaps);
}

static bool read_day(struct http_request *request, struct past_question *question)
{
	const char *day = request_query(request, "day");

	if (!day || !question_parse_time(day, &question->since_ms))
		return request_fail_at(
			request, MHD_HTTP_BAD_REQUEST, "day",
			"must be like 2031-05-17, which is in UTC, or like 2031-05-17T00:00-05:00");
	question->until_ms = question->since_ms + DAY_MS;
	return question->since_ms <= clock_wall_ms() ||
	       request_fail_at(request, MHD_HTTP_BAD_REQUEST, "day", "has not begun");
}

static void make(void *context)
{
	struct http_request *request = context;
	struct past_question question;
	struct buf out = {0};
	struct reach reach;

	if (!read_day(request, &question) ||
	    !question_read_about(request, &question, request_query(request, "host"),
				 request_query(request, "subsystem")))
		return;
	reach_find(&reach, &request_model(request)->views, &question);
	buf_printf(&out, COLUMNS "\n");
	write_gaps(&out, &reach);
	if (!reach.too_many)
		write_rows(&out, &reach, request->api->cluster);
	if (reach.too_many || out.len > REPORT_MAX)
		request_fail(request, MHD_HTTP_CONFLICT,
			     "the report would be too large; ask about one host or one subsystem");
	else
		request_reply_bytes(request, MHD_HTTP_OK, "text/csv; charset=utf-8", &out);
	buf_free(&out);
	reach_free(&reach);
}

void report_get(struct http_request *request)
{
	examine_request(request, make);
}
