/* /v1/audit, and the history of an alias, which is a search of it. */
#include <inttypes.h>

#include "api/audit/handlers.h"
#include "api/audit/question.h"
#include "api/http/examine.h"
#include "store/audit/gaps.h"
#include "store/audit/search.h"

/* A new array of the NQNs that were asked for, and of which nothing is known. */
static json_t *list_unknown(struct http_request *request)
{
	static const char *const names[] = {"host", "subsystem", "nqn"};
	json_t *unknown = json_array();

	for (size_t i = 0; i < ARRAY_LEN(names); i++) {
		const char *nqn = request_query(request, names[i]);

		if (nqn && !question_knows(request_model(request), nqn))
			json_array_append_new(unknown, json_of_text(nqn));
	}
	return unknown;
}

struct paging {
	uint64_t limit, cursor;
	bool newest_first;
};

static bool read_paging(struct http_request *request, struct paging *paging)
{
	paging->cursor = paging->newest_first ? INT64_MAX : 0;
	return request_limit(request, &paging->limit) &&
	       request_number(request, "cursor", 0, INT64_MAX, &paging->cursor);
}

static void reply_page(struct http_request *request, const struct audit_filter *filter,
		       const struct paging *paging)
{
	struct state *state = &request_model(request)->state;
	json_t *records = audit_search(state, filter, paging->cursor, paging->newest_first,
				       paging->limit + 1),
	       *next = NULL;

	if (json_array_remove(records, paging->limit) == 0)
		next = json_sprintf("%" JSON_INTEGER_FORMAT,
				    json_integer_value(json_object_get(
					    json_array_get(records, paging->limit - 1), "id")));

	json_t *gaps =
		filter->about[0]
			? reach_gaps(filter->about[0], filter->actor)
			: gaps_list(state, &(struct gap_filter){filter->since_ms, filter->until_ms,
								filter->actor});
	request_reply_json(
		request, MHD_HTTP_OK,
		json_pack("{so so? so so}", "items", records, "next", next, "gaps", gaps, "unknown",
			  json_array_size(records) ? json_array() : list_unknown(request)));
}

/* An NQN in either role is two questions, each with the role that is still free. */
static bool read_questions(struct http_request *request, struct past_question questions[2],
			   size_t *count)
{
	const char *host = request_query(request, "host"), *nqn = request_query(request, "nqn"),
		   *subsystem = request_query(request, "subsystem");

	if (!question_read_period(request, &questions[0]))
		return false;
	questions[1] = questions[0];
	if (!nqn || (host && strcmp(host, nqn) == 0) ||
	    (subsystem && strcmp(subsystem, nqn) == 0)) {
		*count = host || subsystem;
		return question_read_about(request, &questions[0], host, subsystem);
	}
	if (host && subsystem)
		return request_fail_at(request, MHD_HTTP_BAD_REQUEST, "nqn",
				       "a record has a host and a subsystem, and no third NQN");
	return (host || question_read_about(request, &questions[(*count)++], nqn, subsystem)) &&
	       (subsystem || question_read_about(request, &questions[(*count)++], host, nqn));
}

static void list(void *context)
{
	struct http_request *request = context;
	struct past_question questions[2];
	struct reach about[ARRAY_LEN(questions)];
	struct paging paging;
	size_t count = 0;

	if (!question_read_order(request, &paging.newest_first) || !read_paging(request, &paging) ||
	    !read_questions(request, questions, &count))
		return;

	struct audit_filter filter = {questions[0].since_ms,
				      questions[0].until_ms,
				      request_query(request, "actor"),
				      request_query(request, "action"),
				      request_query(request, "target"),
				      .pass = questions[0].pass,
				      .context = questions[0].context};
	for (size_t i = 0; i < count; i++) {
		reach_find(&about[i], &request_model(request)->views, &questions[i]);
		reach_find_shifts(&about[i]);
		filter.about[i] = &about[i];
	}
	reply_page(request, &filter, &paging);
	for (size_t i = 0; i < count; i++)
		reach_free(&about[i]);
}

void records_list(struct http_request *request)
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

void records_get(struct http_request *request)
{
	examine_request(request, get);
}

static void list_of_alias(void *context)
{
	struct http_request *request = context;
	struct paging paging = {.newest_first = true};
	struct past_question question;

	if (read_paging(request, &paging) && question_read_about(request, &question, NULL, NULL))
		reply_page(request,
			   &(struct audit_filter){.until_ms = INT64_MAX,
						  .alias = request->names[0],
						  .pass = question.pass,
						  .context = question.context},
			   &paging);
}

void records_of_alias(struct http_request *request)
{
	examine_request(request, list_of_alias);
}
