#include "cluster/upgrade.h"

#include "cluster/maintenance.h"
#include "common/log.h"
#include "common/text.h"
#include "store/raise.h"
#include "store/state/level.h"

#define ASK_MS 500

static void tell_level(void *cluster, struct asker asker, const json_t *question)
{
	query_answer(cluster, asker, json_pack("{si}", "level", LEVEL_MAX));
}

void upgrade_init(struct cluster *cluster)
{
	struct node *self = &cluster->options.self;

	text_copy(self->version, sizeof(self->version), level_own_version());
	query_serve(cluster, TOPIC_LEVEL, tell_level, cluster);
}

bool upgrade_allows_serving(const struct cluster *cluster)
{
	return cluster->model.state.level >= LEVEL_MIN;
}

static bool raise_to(struct cluster *cluster, unsigned level)
{
	maintenance_step(cluster, raise_command(level), NULL);
	return true;
}

bool upgrade_before_founding(struct cluster *cluster)
{
	return cluster->model.state.level < LEVEL_MAX && raise_to(cluster, LEVEL_MAX);
}

/* Whether this node leads, and every member has announced that it can follow the next level. */
static bool may_take_step(struct cluster *cluster)
{
	unsigned next = cluster->model.state.level + 1;

	if (next > LEVEL_MAX || !cluster_leading(cluster) || cluster->status.changing)
		return false;
	for (size_t i = 0; i < cluster->status.member_count; i++)
		if (!nodes_find(&cluster->model.nodes, cluster->status.members[i].id))
			return false;
	return level_check_nodes(&cluster->model.nodes, next, &(struct outcome){0});
}

bool upgrade_before_serving(struct cluster *cluster)
{
	bool too_old = !upgrade_allows_serving(cluster);

	if ((too_old || cluster->status.member_count == 1) && may_take_step(cluster))
		return raise_to(cluster, cluster->model.state.level + 1);
	return too_old && cluster_leading(cluster) && raise_to(cluster, LEVEL_MAX);
}

/* A node may have gone back to the last release since it announced itself, so each is asked. */
static void all_told(void *context, const json_t *answers)
{
	struct cluster *cluster = context;
	unsigned next = cluster->model.state.level + 1;

	cluster->upgrade.asking = false;
	for (size_t i = 0; i < cluster->status.member_count; i++) {
		const json_t *told =
			json_object_get(answers, cluster->status.members[i].address.name);

		if (json_integer_value(json_object_get(told, "level")) < next)
			return;
	}
	if (cluster_ready(cluster) && !cluster->maintenance.busy && may_take_step(cluster))
		raise_to(cluster, next);
}

void upgrade_advance(struct cluster *cluster)
{
	unsigned level = cluster->model.state.level;

	/* The consensus thread reads no command, and must refuse a joiner that cannot follow. */
	if (cluster->upgrade.told_level != level) {
		cluster->upgrade.told_level = level;
		log_info("the cluster is at feature level %u", level);
		mailbox_post(consensus_mailbox(cluster->consensus), MAIL_LEVEL, 0, level, NULL);
	}
	if (!cluster->upgrade.asking && may_take_step(cluster)) {
		cluster->upgrade.asking = true;
		query_nodes(cluster, 0, TOPIC_LEVEL, NULL, ASK_MS, all_told, cluster);
	}
}
