/* /v1/connections and /v1/delivery. Connections are not replicated, so every node is asked. */
#include "api/http/request.h"
#include "api/routes/handlers.h"

#define TIMEOUT_MS 1000

static json_int_t cntlid_of(const json_t *item)
{
	return json_integer_value(json_object_get(item, "cntlid"));
}

static int order_items(const void *a, const void *b)
{
	return ORDER_OF(cntlid_of(a), cntlid_of(b));
}

static void all_told(void *context, const json_t *answers)
{
	struct http_request *request = context;
	json_t *items = json_array(), *silent = json_array(), *answer, *item;
	struct vec all = {0};
	const char *node;
	uint64_t limit;
	size_t i;

	request_limit(request, &limit);
	json_object_foreach ((json_t *)answers, node, answer) {
		if (!json_is_array(answer))
			json_array_append_new(silent, json_string(node));
		json_array_foreach (answer, i, item)
			vec_push(&all, item);
	}
	vec_sort_unique(&all, order_items);
	for (i = 0; i < all.len && i < limit; i++)
		json_array_append(items, all.items[i]);
	json_t *next =
		all.len > limit ? json_sprintf("%lld", cntlid_of(all.items[limit - 1])) : NULL;
	vec_free(&all);
	request_reply_json(request, MHD_HTTP_OK,
			   json_pack("{so so? so}", "items", items, "next", next,
				     "unreachable_nodes", silent));
}

static void gather(struct http_request *request, bool pending)
{
	struct cluster *cluster = request->api->cluster;
	uint64_t limit, cursor = 0;

	if (!request_limit(request, &limit) ||
	    !request_number(request, "cursor", 0, UINT16_MAX, &cursor))
		return;
	json_t *question = json_pack("{so so sb so}", "after", json_of_u64(cursor), "limit",
				     json_of_u64(limit + 1), "pending", pending, "revision",
				     json_of_u64(cluster->model.state.counters.revision));
	query_nodes(cluster, 0, TOPIC_DELIVERY, question, TIMEOUT_MS, all_told, request);
	json_decref(question);
}

void delivery_connections(struct http_request *request)
{
	gather(request, false);
}

void delivery_pending(struct http_request *request)
{
	gather(request, true);
}
