/* /v1/timeline: what the nodes noted of a host's connections, and the audit log of its paths. */
#include <inttypes.h>
#include <stdio.h>

#include "api/audit/causes.h"
#include "api/audit/handlers.h"
#include "api/audit/question.h"
#include "api/http/examine.h"
#include "common/text.h"
#include "store/audit/search.h"

#define TIMEOUT_MS 2000
#define OWNERS_MAX 16
/* Notes of one loss of a node, by several others, are no further apart. */
#define SAME_LOSS_MS 10000

/* A cursor is a time, and how many items of that time have been given. */
struct asked {
	struct past_question question;
	bool newest_first;
	uint64_t limit, cursor_ms, given;
};

struct item {
	json_t *json;
	uint64_t time_ms;
	size_t place; /* among those of one time, from the oldest */
};

static bool read_cursor(struct http_request *request, struct asked *asked)
{
	const char *cursor = request_query(request, "cursor");
	char time[24];

	if (!cursor)
		return true;
	text_copy(time, MIN_OF(strcspn(cursor, ".") + 1, sizeof(time)), cursor);
	if (!text_to_u64(time, INT64_MAX - 1, &asked->cursor_ms) || cursor[strlen(time)] != '.' ||
	    !text_to_u64(cursor + strlen(time) + 1, UINT32_MAX, &asked->given))
		return request_fail_at(request, MHD_HTTP_BAD_REQUEST, "cursor",
				       "must be the 'next' of an answer");
	if (asked->newest_first)
		asked->question.until_ms = asked->cursor_ms + 1;
	else
		asked->question.since_ms = asked->cursor_ms;
	return true;
}

static bool read_asked(struct http_request *request, struct asked *asked)
{
	*asked = (struct asked){0};
	return question_read_period(request, &asked->question) &&
	       question_read_order(request, &asked->newest_first) &&
	       request_limit(request, &asked->limit) && read_cursor(request, asked) &&
	       question_read_about(request, &asked->question, request_query(request, "host"),
				   request_query(request, "subsystem"));
}

static size_t wanted_by(const struct asked *asked)
{
	return asked->given + asked->limit + 1;
}

static const char *text_in(const json_t *object, const char *name)
{
	const char *text = json_string_value(json_object_get(object, name));

	return text ? text : "";
}

static void add_item(struct buf *all, json_t *json)
{
	struct item item = {json_incref(json), 0, all->len};

	question_parse_time(text_in(json, "time"), &item.time_ms);
	buf_append(all, &item, sizeof(item));
}

/* Returns whether some record had more paths than an answer holds. */
static bool add_records(struct http_request *request, const struct asked *asked,
			const struct reach *reach, struct buf *all)
{
	const struct past_question *question = &asked->question;
	struct audit_filter filter = {question->since_ms,     question->until_ms,
				      .about = {reach},	      .for_timeline = true,
				      .pass = question->pass, .context = question->context};
	json_t *groups = json_array(), *item;
	uint64_t id = asked->newest_first ? INT64_MAX : 0;
	bool truncated = false;
	size_t i;

	for (size_t count = 0; count < wanted_by(asked);) {
		json_t *found = audit_search(&request_model(request)->state, &filter, id,
					     asked->newest_first, 1),
		       *record = json_array_get(found, 0), *items = json_array();

		if (record)
			causes_add_items(items, record, question->host);
		count = record ? count + json_array_size(items) : SIZE_MAX;
		id = (uint64_t)json_integer_value(json_object_get(record, "id"));
		truncated |= json_is_true(json_object_get(record, "truncated"));
		json_array_append_new(groups, items);
		json_decref(found);
	}
	for (size_t k = 0, count = json_array_size(groups); k < count; k++)
		json_array_foreach (json_array_get(groups, asked->newest_first ? count - 1 - k : k),
				    i, item)
			add_item(all, item);
	json_decref(groups);
	return truncated;
}

/*
 * What others have noted of a lost node counts only while it cannot speak for itself, and then
 * once. losses has the time of the last that was taken.
 */
static bool is_hearsay(const json_t *answers, const json_t *item, json_t *losses)
{
	struct buf key = {0};
	uint64_t time = 0;

	if (strcmp(text_in(item, "cause"), "node_lost") != 0)
		return false;
	if (json_is_object(json_object_get(answers, text_in(item, "node"))))
		return true;
	question_parse_time(text_in(item, "time"), &time);

	bool known = false;
	for (int step = -1; step <= 1; step++) {
		key.len = 0;
		buf_printf(&key, "%s %s %s %" PRIu64, text_in(item, "node"), text_in(item, "host"),
			   text_in(item, "ip"), time / SAME_LOSS_MS + (uint64_t)step);
		known |= json_object_get(losses, buf_text(&key)) != NULL;
		if (step == 0)
			json_object_set_new(losses, buf_text(&key), json_true());
	}
	buf_free(&key);
	return known;
}

static void add_events(const struct asked *asked, json_t *answers, struct buf *all)
{
	json_t *losses = json_object(), *answer;
	const char *node;

	json_object_foreach (answers, node, answer) {
		const json_t *items = json_object_get(answer, "items");

		for (size_t i = 0, count = json_array_size(items); i < count; i++, fiber_yield()) {
			json_t *item =
				json_array_get(items, asked->newest_first ? i : count - 1 - i);

			if (!is_hearsay(answers, item, losses))
				add_item(all, item);
		}
	}
	json_decref(losses);
}

/* The host may have had addresses then that the cluster has forgotten since. */
static void learn_addresses(struct past_question *question, json_t *answers)
{
	json_t *answer, *item;
	const char *node;
	struct ip ip;
	size_t i;

	json_object_foreach (answers, node, answer)
		json_array_foreach (json_object_get(answer, "items"), i, item)
			if (strcmp(text_in(item, "kind"), "connected") == 0 &&
			    ip_parse(&ip, text_in(item, "ip")))
				question_add_address(question, ip);
}

static int order_items(const void *left, const void *right)
{
	const struct item *a = left, *b = right;

	return a->time_ms != b->time_ms ? ORDER_OF(a->time_ms, b->time_ms)
					: ORDER_OF(a->place, b->place);
}

/* Sets the page's items and next. Takes all. */
static void cut_page(const struct asked *asked, struct buf *all, json_t *page)
{
	struct item *sorted = (struct item *)all->data;
	size_t count = all->len / sizeof(*sorted), run = 0;
	json_t *items = json_array(), *next = NULL;
	uint64_t time_ms = 0;

	if (count)
		qsort(sorted, count, sizeof(*sorted), order_items);
	for (size_t i = 0; i < count; i++) {
		const struct item *item = &sorted[asked->newest_first ? count - 1 - i : i];

		if (json_array_size(items) == asked->limit && !next)
			next = json_sprintf("%" PRIu64 ".%zu", time_ms, run);
		run = item->time_ms == time_ms ? run + 1 : 1;
		time_ms = item->time_ms;
		if (!next && (time_ms != asked->cursor_ms || run > asked->given))
			json_array_append(items, item->json);
		json_decref(item->json);
	}
	buf_free(all);
	json_object_set_new(page, "items", items);
	json_object_set_new(page, "next", next ? next : json_null());
}

/* Takes gaps, and adds those of the nodes. */
static json_t *describe_lacks(const struct asked *asked, json_t *answers, json_t *gaps)
{
	json_t *silent = json_array(), *answer;
	char until[TIME_TEXT_SIZE];
	const char *node;

	json_object_foreach (answers, node, answer) {
		uint64_t thinned_ms =
			(uint64_t)json_integer_value(json_object_get(answer, "thinned"));

		text_from_time(until, thinned_ms);
		if (!json_is_object(answer))
			json_array_append_new(silent, json_string(node));
		else if (thinned_ms && thinned_ms >= asked->question.since_ms)
			json_array_append_new(
				gaps, json_pack("{ss ss ss so}", "reason", "size", "node", node,
						"until", until, "detail",
						json_sprintf("%s has not kept all connections and "
							     "reads from before %s",
							     node, until)));
	}
	return json_pack("{so so}", "unreachable_nodes", silent, "gaps", gaps);
}

static void merge(void *context)
{
	struct http_request *request = context;
	struct model *model = request_model(request);
	json_t *gaps = NULL, *unknown = json_array();
	struct buf all = {0};
	struct asked asked;
	struct reach reach;
	bool truncated = false;

	read_asked(request, &asked);

	const char *nqn = asked.question.host ? asked.question.host : asked.question.subsystem;
	if (asked.question.host)
		learn_addresses(&asked.question, request->kept);
	if (nqn) {
		reach_find(&reach, &model->views, &asked.question);
		reach_find_shifts(&reach);
		truncated = add_records(request, &asked, &reach, &all);
		gaps = reach_gaps(&reach, NULL);
		reach_free(&reach);
	}
	add_events(&asked, request->kept, &all);
	if (nqn && !all.len && !question_knows(model, nqn))
		json_array_append_new(unknown, json_of_text(nqn));
	if (truncated)
		json_array_append_new(gaps, json_pack("{ss ss}", "reason", "effort", "detail",
						      "one change has more paths than are listed; "
						      "ask about one host and one subsystem"));

	json_t *page = describe_lacks(&asked, request->kept, gaps ? gaps : json_array());
	json_object_set_new(page, "unknown", unknown);
	json_object_set_new(page, "host",
			    asked.question.host ? json_of_text(asked.question.host) : json_null());
	cut_page(&asked, &all, page);
	request_reply_json(request, MHD_HTTP_OK, page);
}

static void all_told(void *context, const json_t *answers)
{
	struct http_request *request = context;

	request->kept = json_incref((json_t *)answers);
	examine_request(request, merge);
}

/* A new array: the host, or else those who have registered the subsystem. NULL for everyone. */
static json_t *whose_connections(const struct model *model, const struct past_question *question)
{
	if (question->host || !question->subsystem)
		return question->host ? json_pack("[o]", json_of_text(question->host)) : NULL;

	json_t *owners = json_array(), *seen = json_object();
	INDEX_EACH_KEY (link, &model->registry.by_nqn[ENTRY_SUBSYSTEM],
			key_str(question->subsystem)) {
		const char *owner = entry_owner(link->item);

		if (owner[0] && !json_object_get(seen, owner) &&
		    json_array_size(owners) < OWNERS_MAX)
			json_array_append_new(owners, json_of_text(owner));
		json_object_set_new_nocheck(seen, owner, json_true());
	}
	json_decref(seen);
	return owners;
}

void timeline_get(struct http_request *request)
{
	struct asked asked;

	if (!read_asked(request, &asked))
		return;
	/* It makes every node go through all that it has. */
	if (!asked.question.host && !asked.question.subsystem && request->token.role < ROLE_ADMIN) {
		request_fail_at(
			request, MHD_HTTP_BAD_REQUEST, "host",
			"give a host or a subsystem; only an administrator may ask about all");
		return;
	}

	json_t *question = json_pack("{so* so so sb so}", "nqns",
				     whose_connections(request_model(request), &asked.question),
				     "since", json_of_u64(asked.question.since_ms), "until",
				     json_of_u64(asked.question.until_ms), "newest_first",
				     asked.newest_first, "limit", json_of_u64(wanted_by(&asked)));
	query_nodes(request->api->cluster, 0, TOPIC_TIMELINE, question, TIMEOUT_MS, all_told,
		    request);
	json_decref(question);
}
