/* /v1/cluster: who the nodes are, who leads, and changes to both. */
#include "api/http/submit.h"
#include "api/routes/handlers.h"
#include "store/access/rotation.h"
#include "store/state/level.h"

#define STATUS_TIMEOUT_MS 250

static json_t *leader_name(const struct cluster *cluster)
{
	const struct member_status *leader = cluster_member(cluster, cluster->status.leader);

	return leader ? json_string(leader->address.name) : json_null();
}

static json_t *describe(struct cluster *cluster, const struct member_status *member, json_t *told)
{
	const struct node *node = nodes_find(&cluster->model.nodes, member->id);
	char text[HOST_PORT_TEXT_SIZE];
	json_t *listeners = json_array();

	for (size_t i = 0; node && i < node->listener_count; i++)
		json_array_append_new(listeners,
				      json_string(endpoint_format(&node->listeners[i], text)));
	json_t *item = json_pack(
		"{ss ss sb ss ss? so so sb sb}", "name", member->address.name, "role",
		member->voter ? "voter" : "joining", "leader", member->id == cluster->status.leader,
		"peer", host_port_format(&member->address.at, text), "api", node ? node->api : NULL,
		"nvme", listeners, "version",
		node ? json_stringn(node->version, level_version_len(node->version)) : json_null(),
		"reachable", json_is_object(told), "ready", false);
	json_object_update(item, told);
	return item;
}

static void all_told(void *context, const json_t *answers)
{
	struct http_request *request = context;
	struct cluster *cluster = request->api->cluster;
	json_t *nodes = json_array();

	for (size_t i = 0; i < cluster->status.member_count; i++) {
		const struct member_status *member = &cluster->status.members[i];

		json_array_append_new(
			nodes,
			describe(cluster, member, json_object_get(answers, member->address.name)));
	}
	request_reply_json(request, MHD_HTTP_OK,
			   json_pack("{ss si so so ss so sb}", "nqn", cluster->model.state.nqn,
				     "feature_level", cluster->model.state.level, "leader",
				     leader_name(cluster), "term",
				     json_of_u64(cluster->status.term), "node", cluster->dir.name,
				     "nodes", nodes, "rotating_key",
				     rotation_key(&cluster->model.state, request->secret)));
}

void members_get(struct http_request *request)
{
	json_t *question = json_object();

	query_nodes(request->api->cluster, 0, TOPIC_STATUS, question, STATUS_TIMEOUT_MS, all_told,
		    request);
	json_decref(question);
}

void members_answer_leader(struct http_request *request, const struct outcome *outcome)
{
	request_reply_json(request, MHD_HTTP_OK,
			   json_pack("{so}", "leader", leader_name(request->api->cluster)));
}

void members_transfer(struct http_request *request)
{
	const char *name = NULL;
	struct error error;

	if (!request->body ||
	    request_check(request,
			  json_expect_fields(request->body, "name", &error) &&
				  json_get_string(request->body, "name", &name, &error),
			  &error))
		submit_transfer(request, name);
}

void members_remove(struct http_request *request)
{
	submit_removal(request, request->names[0]);
}
