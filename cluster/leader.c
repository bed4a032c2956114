#include "cluster/leader.h"

#include "cluster/maintenance.h"
#include "common/log.h"

/* A new leader lets the other nodes report before it lets anything expire. */
#define SETTLE_MS 1000
/* After this a silent node's pull DDCs go to the others. */
#define AWAY_ELECTIONS 4
/*
 * So do its controller ids, but only when fewer than this are left. It may be cut off and still
 * serving, and a host that meets one id on two nodes refuses the second.
 */
#define IDS_SCARCE 2048

static void declared_lost(void *context, const struct outcome *outcome)
{
	struct cluster *cluster = context;

	if (outcome->code != OUTCOME_OK)
		cluster->maintenance.declared_lost = 0;
}

static bool has_needed_ids(const struct model *model, uint64_t node)
{
	return model->controller_ids.unleased_count < IDS_SCARCE &&
	       controller_ids_of(&model->controller_ids, node)->count;
}

/* Returns whether it submitted something. */
static bool review_node(struct cluster *cluster, size_t slot)
{
	uint64_t id = cluster->model.nodes.slots[slot].id, now = uv_now(cluster->loop);
	const struct member_status *member = cluster_member(cluster, id);
	uint16_t bit = (uint16_t)(1U << slot);

	if (!member) {
		if (now - cluster->maintenance.settled_ms < SETTLE_MS)
			return false;
		maintenance_step(cluster, nodes_command(COMMAND_NODE_REMOVE, ACTOR_SELF, id), NULL);
		return true;
	}
	bool away = member->silent_ms >
		    AWAY_ELECTIONS *
			    (uint64_t)replica_patience_ms(cluster->options.consensus.election_ms);
	if (away && has_needed_ids(&cluster->model, id)) {
		log_warn("%s is silent, and its controller ids go to the other nodes",
			 member->address.name);
		maintenance_step(cluster, controller_ids_command(id, &(struct id_set){0}, 0), NULL);
		return true;
	}
	if (away && cluster->model.nodes.slots[slot].available) {
		maintenance_step(cluster, nodes_command(COMMAND_NODE_AWAY, ACTOR_SELF, id), NULL);
		return true;
	}
	if (member->silent_ms < cluster->model.state.settings.presence_grace_seconds * 1000ULL) {
		cluster->maintenance.declared_lost &= (uint16_t)~bit;
		return false;
	}
	if (cluster->maintenance.declared_lost & bit)
		return false;
	log_warn("%s has been silent too long; its hosts count as disconnected",
		 member->address.name);
	cluster->maintenance.declared_lost |= bit;
	maintenance_step(cluster, nodes_command(COMMAND_NODE_LOST, ACTOR_SELF, id), declared_lost);
	return true;
}

void leader_advance(struct cluster *cluster)
{
	uint64_t now = uv_now(cluster->loop);
	bool all_known = true;

	for (size_t slot = 0; slot < NODE_SLOTS; slot++) {
		uint64_t id = cluster->model.nodes.slots[slot].id;

		all_known &= !id || cluster_member(cluster, id);
	}
	if (all_known || cluster->status.changing)
		cluster->maintenance.settled_ms = now;
	if (now - cluster->maintenance.leading_ms < SETTLE_MS)
		return;
	for (size_t slot = 0; slot < NODE_SLOTS; slot++)
		if (cluster->model.nodes.slots[slot].id && review_node(cluster, slot))
			return;
	if (cluster->model.state.deadline <= cluster_clock(cluster))
		maintenance_step(cluster, command_begin(COMMAND_TICK, ACTOR_SELF), NULL);
}
