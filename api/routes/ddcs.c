/* /v1/ddcs. The DDCs are replicated; how their pulls are going is asked of their owners. */
#include <inttypes.h>

#include "api/http/submit.h"
#include "api/json/ddc_json.h"
#include "api/routes/handlers.h"
#include "store/registry/ddc_add.h"
#include "store/views/waiting.h"

#define TIMEOUT_MS 1000

static void hint_at_approval(const struct model *model, const struct ddc *ddc, json_t *item)
{
	struct buf cure = {0};

	INDEX_EACH_KEY (link, &model->registry.by_ddc, KEY_OF(ddc->id))
		if (!cure.len && waiting_entry(&model->views, link->item))
			json_object_set_new(
				item, "hint",
				json_sprintf("some of its entries wait for approval: %s",
					     waiting_cure_entry(&cure, &model->views, link->item)));
	buf_free(&cure);
}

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
	hint_at_approval(model, ddc, item);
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

void ddcs_answer(struct http_request *request, const struct outcome *outcome)
{
	struct model *model = request_model(request);
	const struct ddc *ddc =
		ddcs_find(&model->ddcs, (uint64_t)json_integer_value(outcome->data));

	request_reply_json(request, request_status_of(outcome), describe(model, ddc, NULL));
}

/* An option that is left out stays as it is, or adding a DDC again would turn its TLS off. */
void ddcs_post(struct http_request *request)
{
	char address[ENDPOINT_TEXT_SIZE];
	struct ddc_target target;
	struct error error;

	if (!request_check(request, ddc_json_read(&target, request->body, &error), &error))
		return;

	const struct ddc *known = ddcs_at(&request_model(request)->ddcs, &target.endpoint);
	if (known && known->origin == ORIGIN_ADMIN) {
		target = known->target;
		ddc_json_update(&target, request->body, &error);
	}
	submit_rest_on(request,
		       json_pack("{s[s]}", "ddcs", endpoint_format(&target.endpoint, address)));

	struct buf command = ddcs_add_command(request->actor, &(struct ddc_request){ORIGIN_ADMIN});
	ddcs_add_target(&command, &target);
	submit_change(request, &command);
}

void ddcs_delete(struct http_request *request)
{
	uint64_t id;

	if (!request_id(request, &id))
		return;
	struct buf command = ddcs_remove_command(request->actor, id);
	submit_change(request, &command);
}
