/* /v1/ddcs. The DDCs are replicated; how their pulls are going is asked of their owners. */
#include <inttypes.h>

#include "api/http/submit.h"
#include "api/json/ddc_json.h"
#include "api/routes/handlers.h"

#define TIMEOUT_MS 1000

static json_t *describe(struct model *model, const struct ddc *ddc, const json_t *answers)
{
	const struct node *owner = ddc->owner ? nodes_find(&model->nodes, ddc->owner) : NULL;
	size_t entries = index_count(&model->registry.by_ddc, KEY_OF(ddc->id));
	char id[24];
	json_t *item =
		json_pack("{so so ss? ss? so sb ss sn sn sn s[] si}", "id", json_of_u64(ddc->id),
			  "origin", json_of_word(ddc_origins, (uint8_t)ddc->origin), "owner",
			  owner ? owner->name : NULL, "reported_nqn", ddc->nqn[0] ? ddc->nqn : NULL,
			  "entries", json_of_u64(entries), "ncc", !ddc->connected, "state",
			  answers ? "unknown" : "connecting", "last_pull", "last_error", "hint",
			  "quirks", "held_removals", 0);

	json_object_update_new(item, ddc_json_write(&ddc->target));
	if (ddc->parent)
		json_object_set_new(item, "referred_by", json_of_u64(ddc->parent));
	snprintf(id, sizeof(id), "%" PRIu64, ddc->id);
	if (owner)
		json_object_update(item,
				   json_object_get(json_object_get(answers, owner->name), id));
	if (ddc->connected && entries == 0)
		json_object_set_new(
			item, "hint",
			json_sprintf("the DDC shows no subsystem; Linux and SPDK show only "
				     "those that allow the host %s. Any host can read that NQN, so "
				     "allow it only with a key",
				     model->state.nqn));
	return item;
}

static void list_told(void *context, const json_t *answers)
{
	struct http_request *request = context;
	struct model *model = request_model(request);
	uint64_t limit, cursor = 0;
	json_t *next = NULL;

	if (!request_limit(request, &limit) ||
	    !request_number(request, "cursor", 0, INT64_MAX, &cursor))
		return;
	json_t *items = json_array();
	INDEX_EACH (link, &model->ddcs.by_id) {
		/* The answers may come in while a change is staged. */
		const struct ddc *ddc = ddcs_find(&model->ddcs, ((struct ddc *)link->item)->id);

		if (!ddc || ddc->id <= cursor)
			continue;
		if (json_array_size(items) == limit) {
			next = json_sprintf("%" PRIu64, cursor);
			break;
		}
		json_array_append_new(items, describe(model, ddc, answers));
		cursor = ddc->id;
	}
	request_reply_list(request, items, next);
}

void ddcs_list(struct http_request *request)
{
	query_nodes(request->api->cluster, 0, TOPIC_PULLS, NULL, TIMEOUT_MS, list_told, request);
}

static void one_told(void *context, const json_t *answers)
{
	struct http_request *request = context;
	uint64_t id;

	if (!request_id(request, &id))
		return;
	const struct ddc *ddc = ddcs_find(&request_model(request)->ddcs, id);
	if (ddc)
		request_reply_json(request, MHD_HTTP_OK,
				   describe(request_model(request), ddc, answers));
	else
		request_fail_at(request, MHD_HTTP_NOT_FOUND, "id", "there is no DDC %" PRIu64, id);
}

void ddcs_get(struct http_request *request)
{
	query_nodes(request->api->cluster, 0, TOPIC_PULLS, NULL, TIMEOUT_MS, one_told, request);
}

static void posted(void *context, const struct outcome *outcome)
{
	struct model *model = request_model(context);

	if (request_accept(context, outcome))
		request_reply_json(context, outcome->created ? MHD_HTTP_CREATED : MHD_HTTP_OK,
				   describe(model,
					    ddcs_find(&model->ddcs,
						      (uint64_t)json_integer_value(outcome->data)),
					    NULL));
}

void ddcs_post(struct http_request *request)
{
	struct ddc_target target;
	struct error error;

	if (!request_check(request, ddc_json_read(&target, request->body, &error), &error))
		return;
	struct buf command = ddcs_add_command(request->actor, &(struct ddc_request){ORIGIN_ADMIN});
	ddcs_add_target(&command, &target);
	submit_change(request, &command, posted);
}

void ddcs_delete(struct http_request *request)
{
	uint64_t id;

	if (!request_id(request, &id))
		return;
	struct buf command = ddcs_remove_command(request->actor, id);
	submit_change(request, &command, request_reply_outcome);
}
