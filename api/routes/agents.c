/* /v1/agents: the agents on targets, and the changes that they wait with. */
#include "api/http/submit.h"
#include "api/routes/handlers.h"
#include "store/views/grants.h"

static json_t *count_subsystems(const struct views *views, const struct agent *agent)
{
	size_t counts[ENFORCEMENTS] = {0};
	json_t *object = json_object();

	grants_count(views, agent, counts);
	for (const struct json_word *it = enforcement_words; it->word; it++)
		json_object_set_new(object, it->word, json_of_u64(counts[it->value]));
	return object;
}

/* The hosts of one agent, as the answer lists them. */
struct listing {
	json_t *differences; /* NULL unless they are wanted */
	json_t *sample;
	size_t sample_max, waiting;
};

static bool list_difference(void *context, const char *subsystem, const char *host,
			    enum host_difference difference)
{
	struct listing *listing = context;
	bool grant = difference == DIFFERENCE_GRANT_WAITS;

	if (listing->differences)
		json_array_append_new(listing->differences,
				      json_pack("{ss ss so}", "subsystem", subsystem, "host", host,
						"difference",
						json_of_word(difference_words, difference)));
	if ((grant || difference == DIFFERENCE_REVOCATION_WAITS) &&
	    listing->waiting++ < listing->sample_max)
		json_array_append_new(listing->sample,
				      json_pack("{ss ss ss}", "host", host, "subsystem", subsystem,
						"change", grant ? "allow" : "revoke"));
	return true;
}

/* Only with whole does it have every host. An agent of the last release sends its own sample. */
static json_t *describe(const struct model *model, const struct agent *agent, bool whole)
{
	struct listing listing = {whole ? json_array() : NULL, json_array(),
				  whole ? SIZE_MAX : AGENT_SAMPLE_MAX};
	json_t *waiting = json_deep_copy(agent_waiting(agent));

	if (whole || waiting)
		agent_report_each_difference(agent->report, list_difference, &listing);
	if (!json_object_get(waiting, "sample")) {
		json_object_set(waiting, "sample", listing.sample);
		json_object_set_new(waiting, "changes", json_of_u64(listing.waiting));
	}
	json_decref(listing.sample);

	json_t *item = json_pack(
		"{ss sO sb sb sb so? so* sI}", "nqn", agent_nqn(agent), "target",
		json_object_get(agent->report, "target"), "enforce", agent_enforces(agent),
		"connected", presence_is_connected(&model->presence, agent_nqn(agent)), "late",
		agent->late, "waiting", waiting, "differences", listing.differences, "omitted",
		json_integer_value(json_object_get(agent->report, "omitted")));
	json_object_update_new(item, count_subsystems(&model->views, agent));
	return item;
}

static int order_agents(const void *a, const void *b)
{
	return strcmp(agent_nqn(a), agent_nqn(b));
}

void agents_list(struct http_request *request)
{
	const struct model *model = request_model(request);
	const char *cursor = request_query(request, "cursor");
	struct vec agents = {0};
	json_t *next = NULL;
	uint64_t limit;

	if (!request_limit(request, &limit))
		return;
	INDEX_EACH (link, &model->agents.by_nqn)
		if (!cursor || strcmp(agent_nqn(link->item), cursor) > 0)
			vec_push(&agents, link->item);
	vec_sort_unique(&agents, order_agents);

	json_t *items = json_array();
	for (size_t i = 0; i < agents.len && i < limit; i++)
		json_array_append_new(items, describe(model, agents.items[i], false));
	if (agents.len > limit)
		next = json_string(agent_nqn(agents.items[limit - 1]));
	vec_free(&agents);
	request_reply_list(request, items, next);
}

void agents_get(struct http_request *request)
{
	const struct model *model = request_model(request);
	const struct agent *agent = agents_find(&model->agents, request->names[0]);

	if (agent)
		request_reply_json(request, MHD_HTTP_OK, describe(model, agent, true));
	else
		request_fail(request, MHD_HTTP_NOT_FOUND, "there is no agent %s",
			     request->names[0]);
}

void agents_approve(struct http_request *request)
{
	const char *id = "";
	struct error error;

	if (!request_check(request,
			   !request->body || (json_expect_fields(request->body, "id", &error) &&
					      json_get_string(request->body, "id", &id, &error)),
			   &error))
		return;

	struct buf command = agents_approve_command(request->actor, request->names[0], id);
	submit_plain(request, &command);
}

void agents_delete(struct http_request *request)
{
	struct buf command = agents_remove_command(request->actor, request->names[0]);
	submit_plain(request, &command);
}
