/* /v1/drains. */
#include "store/registry/drains.h"

#include "api/http/submit.h"
#include "api/upkeep/handlers.h"

static json_t *describe(const struct registry *registry, const struct drain *drain)
{
	struct vec entries = {0};

	drains_entries(registry, &drain->at, &entries);
	json_t *item = json_pack("{ss so so so so}", "address", drain_address(drain), "since",
				 json_of_time(drain->since_ms), "actor", json_of_text(drain->actor),
				 "comment", json_of_text(drain->comment), "entries",
				 json_of_u64(entries.len));
	vec_free(&entries);
	return item;
}

void drains_list(struct http_request *request)
{
	const struct registry *registry = &request_model(request)->registry;
	const char *cursor = request_query(request, "cursor");
	struct vec addresses = {0};
	uint64_t limit;

	if (!request_limit(request, &limit))
		return;
	INDEX_EACH (link, &registry->drains)
		if (!cursor || strcmp(index_key(link), cursor) > 0)
			vec_push(&addresses, index_key(link));
	vec_sort_unique(&addresses, vec_order_texts);

	json_t *items = json_array(),
	       *next = addresses.len > limit ? json_string(addresses.items[limit - 1]) : NULL;
	for (size_t i = 0; i < MIN_OF(addresses.len, limit); i++)
		json_array_append_new(
			items, describe(registry, drains_find(registry, addresses.items[i])));
	vec_free(&addresses);
	request_reply_list(request, items, next);
}

void drains_answer(struct http_request *request, const struct outcome *outcome)
{
	const struct registry *registry = &request_model(request)->registry;

	request_reply_json(request, request_status_of(outcome),
			   describe(registry, drains_find(registry, request->subject)));
}

static void submit(struct http_request *request, enum drain_op op, const char *address)
{
	struct error error;
	struct endpoint at;

	if (!request_check(request,
			   drains_parse(&at, address, &error) || FAIL_IN_FIELD(&error, "address"),
			   &error))
		return;
	drains_format(&at, request->subject);

	struct buf command = drains_command(request->actor, op, &at);
	submit_change(request, &command);
}

void drains_post(struct http_request *request)
{
	const char *address = "";
	struct error error;

	if (request_check(request,
			  json_expect_fields(request->body, "address", &error) &&
				  json_require(request->body, "address", &error) &&
				  json_get_string(request->body, "address", &address, &error),
			  &error))
		submit(request, request_flag(request, "force") ? DRAIN_ANYWAY : DRAIN_REGISTERED,
		       address);
}

void drains_delete(struct http_request *request)
{
	submit(request, DRAIN_END, request->names[0]);
}
