/* /v1/registrants: who has registered subsystems, zoned or run an agent, and their approval. */
#include "api/http/examine.h"
#include "api/http/submit.h"
#include "api/json/entry_json.h"
#include "api/routes/handlers.h"
#include "store/registry/approvals.h"
#include "store/views/waiting.h"

static bool is_subsystem(const struct entry *entry)
{
	return record_kind(entry->record) == ENTRY_SUBSYSTEM && entry->source != SOURCE_ADMIN;
}

static size_t count_entries(const struct model *model, const char *nqn)
{
	size_t count = 0;

	INDEX_EACH_KEY (link, &model->registry.by_owner, key_str(nqn))
		count += is_subsystem(link->item);
	return count;
}

static size_t count_groups(const struct model *model, const char *nqn)
{
	size_t count = 0;

	INDEX_EACH_KEY (link, &model->zonedb.by_originator, key_str(nqn))
		count += ((const struct group *)link->item)->copies[ZONE_DB_ACTIVE].key != 0;
	return count;
}

static json_t *addresses_of(const struct model *model, const char *nqn)
{
	json_t *addresses = json_array();

	INDEX_EACH_KEY (link, &model->presence.by_nqn, key_str(nqn))
		json_array_append_new(addresses,
				      json_of_ip(&((const struct attendee *)link->item)->ip));
	return addresses;
}

static json_t *describe(struct model *model, const char *nqn, json_t *waiting)
{
	return json_pack(
		"{so sb sb sb so so so sb sO?}", "nqn", json_of_text(nqn), "admitted",
		admitted_at(&model->state, nqn, model->state.counters.revision), "approved",
		approvals_has(&model->state, nqn), "connected",
		presence_is_connected(&model->presence, nqn), "addresses", addresses_of(model, nqn),
		"entries", json_of_u64(count_entries(model, nqn)), "zonegroups",
		json_of_u64(count_groups(model, nqn)), "agent",
		agents_find(&model->agents, nqn) != NULL, "waiting", json_object_get(waiting, nqn));
}

/* Appends the NQNs of all but those who are only approved. They hold while the model does. */
static void collect(const struct model *model, struct vec *nqns)
{
	INDEX_EACH (link, &model->registry.by_owner) {
		if (link == index_siblings(link) && count_entries(model, index_key(link)))
			vec_push(nqns, index_key(link));
		fiber_yield();
	}
	INDEX_EACH (link, &model->zonedb.by_originator)
		if (strcmp(index_key(link), model->state.nqn) != 0 &&
		    ((const struct group *)link->item)->copies[ZONE_DB_ACTIVE].key)
			vec_push(nqns, index_key(link));
	INDEX_EACH (link, &model->agents.by_nqn)
		vec_push(nqns, index_key(link));
}

static void list(void *context)
{
	struct http_request *request = context;
	struct model *model = request_model(request);
	const char *cursor = request_query(request, "cursor");
	struct vec nqns = {0}, approved = {0};
	uint64_t limit;

	if (!request_limit(request, &limit))
		return;

	json_t *waiting = waiting_by_registrant(&model->views), *items = json_array(), *next = NULL;
	collect(model, &nqns);
	approvals_list(&model->state, &approved);
	VEC_EACH (char *, nqn, &approved)
		vec_push(&nqns, nqn);
	vec_sort_unique(&nqns, vec_order_texts);
	VEC_EACH (const char *, nqn, &nqns) {
		if (next || (cursor && strcmp(nqn, cursor) <= 0) ||
		    (request_flag(request, "waiting") && !json_object_get(waiting, nqn)))
			continue;
		if (json_array_size(items) == limit)
			next = json_incref(
				json_object_get(json_array_get(items, limit - 1), "nqn"));
		else
			json_array_append_new(items, describe(model, nqn, waiting));
		fiber_yield();
	}
	VEC_EACH (char *, nqn, &approved)
		free(nqn);
	vec_free(&approved);
	vec_free(&nqns);
	json_decref(waiting);
	request_reply_list(request, items, next);
}

void registrants_list(struct http_request *request)
{
	examine_request(request, list);
}

static void get(void *context)
{
	struct http_request *request = context;
	struct model *model = request_model(request);
	const char *nqn = request->names[0];

	if (!count_entries(model, nqn) && !count_groups(model, nqn) &&
	    !agents_find(&model->agents, nqn) && !approvals_has(&model->state, nqn)) {
		request_fail(request, MHD_HTTP_NOT_FOUND, "there is no registrant %s", nqn);
		return;
	}

	json_t *waiting = waiting_by_registrant(&model->views), *paths = json_array();
	json_t *item = describe(model, nqn, waiting);
	INDEX_EACH_KEY (link, &model->registry.by_owner, key_str(nqn)) {
		if (waiting_entry(&model->views, link->item))
			json_array_append_new(paths,
					      entry_json_write_judged(&model->views, link->item));
		fiber_yield();
	}
	json_object_set_new(item, "waiting_entries", paths);
	json_decref(waiting);
	request_reply_json(request, MHD_HTTP_OK, item);
}

void registrants_get(struct http_request *request)
{
	examine_request(request, get);
}

static void submit(struct http_request *request, bool approves)
{
	struct error error;

	if (!request_check(request,
			   nqn_check(request->names[0], &error) || FAIL_IN_FIELD(&error, "nqn"),
			   &error))
		return;

	struct buf command =
		approvals_registrant_command(request->actor, request->names[0], approves);
	submit_change(request, &command);
}

void registrants_approve(struct http_request *request)
{
	submit(request, true);
}

void registrants_revoke(struct http_request *request)
{
	submit(request, false);
}
