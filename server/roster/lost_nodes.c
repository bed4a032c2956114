#include "server/roster/lost_nodes.h"

#define TIMEOUT_MS 1000

static void answered(void *context, const json_t *answers)
{
	struct lost_nodes *lost = context;

	lost->probing = false;
	for (size_t slot = 0; slot < NODE_SLOTS; slot++) {
		const struct node *node = &lost->cluster->model.nodes.slots[slot];
		struct last_sign *sign = &lost->slots[slot];

		sign->silent = !node->id || !json_is_array(json_object_get(answers, node->name));
		if (sign->silent)
			continue;
		*sign = (struct last_sign){node->id, .ms = lost->probe_ms,
					   .revision = lost->probe_revision};
		memcpy(sign->name, node->name, sizeof(sign->name));
	}
}

static bool is_due(const struct lost_nodes *lost)
{
	const struct model *model = &lost->cluster->model;
	bool others = false, silent = false;

	for (size_t slot = 0; slot < NODE_SLOTS; slot++) {
		uint64_t id = model->nodes.slots[slot].id;

		others |= (id || lost->slots[slot].id) && id != lost->cluster->dir.id;
		silent |= id && lost->slots[slot].silent;
	}
	return others && (silent || lost->probe_revision != model->state.counters.revision);
}

/* The question lists no connections, so it costs the other nodes nothing. */
void lost_nodes_probe(struct lost_nodes *lost)
{
	if (lost->probing || !is_due(lost))
		return;
	lost->probing = true;
	lost->probe_ms = uv_now(lost->cluster->loop);
	lost->probe_revision = lost->cluster->model.state.counters.revision;

	json_t *question = json_pack("{si}", "limit", 0);
	query_nodes(lost->cluster, 0, TOPIC_DELIVERY, question, TIMEOUT_MS, answered, lost);
	json_decref(question);
}

json_t *lost_nodes_of(const struct lost_nodes *lost, const struct visitor *visitor, uint64_t genctr)
{
	const struct attendee *attendee = NULL;
	json_t *names = NULL;

	for (size_t slot = 0; slot < NODE_SLOTS; slot++) {
		const struct last_sign *sign = &lost->slots[slot];

		if (!sign->silent || sign->ms < visitor->since_ms || sign->revision >= genctr)
			continue;
		if (!attendee)
			attendee = presence_find(&lost->cluster->model.presence,
						 visitor_nqn(visitor), &visitor->ip);
		if (!attendee || !((attendee->node_slots | attendee->lost_slots) >> slot & 1))
			continue;
		names = names ? names : json_array();
		json_array_append_new(names, json_string(sign->name));
	}
	return names;
}
