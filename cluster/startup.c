#include "cluster/startup.h"

#include "cluster/maintenance.h"
#include "cluster/upgrade.h"
#include "common/log.h"
#include "common/restart.h"
#include "common/text.h"

/* Calls without the key prove nothing, so they count only while there is nothing to lose. */
#define NEW_CLUSTER_MS 10000

static void announced(void *context, const struct outcome *outcome)
{
	struct cluster *cluster = context;

	cluster->maintenance.announced = outcome->code == OUTCOME_OK;
}

static void catch_up(struct cluster *cluster)
{
	life_move(&cluster->life, LIFE_CAUGHT_UP);
	cluster->maintenance.ready_ms = uv_now(cluster->loop);
	log_info("%s has caught up and serves %s", cluster->dir.name, cluster->model.state.nqn);
}

static void resumed(void *context, const struct outcome *outcome)
{
	struct cluster *cluster = context;
	struct error error;

	if (outcome->code == OUTCOME_OK && !datadir_set_stage(&cluster->dir, STAGE_MEMBER, &error))
		restart_or_end(&error);
}

static const char *admin_token(const struct cluster *cluster, char token[SECRET_TEXT_SIZE])
{
	char path[PATH_MAX];
	struct error error;

	if (!file_read_word(file_path(path, cluster->dir.path, DATADIR_TOKEN), token,
			    SECRET_TEXT_SIZE, &error))
		log_fatal("%s", error.text);
	return token;
}

static void start_serving(struct cluster *cluster)
{
	enum node_stage stage = cluster->dir.stage;
	char nqn[NQN_SIZE], token[SECRET_TEXT_SIZE], path[PATH_MAX];
	struct node *self = &cluster->options.self;

	if (!cluster->model.state.nqn[0]) {
		/* Only the founder has the token. A node that joined very early waits for it. */
		nqn_generate(nqn);
		if (file_exists(file_path(path, cluster->dir.path, DATADIR_TOKEN)) &&
		    !upgrade_before_founding(cluster))
			maintenance_step(cluster,
					 model_found_command(nqn, admin_token(cluster, token)),
					 NULL);
	} else if (stage == STAGE_RESTORING || stage == STAGE_RECOVERING) {
		maintenance_step(cluster,
				 model_resume_command(stage == STAGE_RESTORING
							      ? admin_token(cluster, token)
							      : NULL),
				 resumed);
	} else if (!cluster->maintenance.announced) {
		self->id = cluster->dir.id;
		text_copy(self->name, sizeof(self->name), cluster->dir.name);
		maintenance_step(cluster, nodes_announce_command(self), announced);
	} else if (!upgrade_before_serving(cluster) && upgrade_allows_serving(cluster)) {
		catch_up(cluster);
	}
}

static void synced(void *context, const struct outcome *outcome)
{
	struct cluster *cluster = context;

	cluster->maintenance.syncing = false;
	cluster->maintenance.synced = outcome->code == OUTCOME_OK;
}

static bool is_empty(const struct cluster *cluster)
{
	const struct model *model = &cluster->model;

	return cluster->status.member_count == 1 &&
	       !registry_count(&model->registry, ENTRY_SUBSYSTEM) &&
	       !model->state.counters.last_key && !model->state.counters.last_ddc &&
	       !model->credentials.by_nqn.len;
}

static bool is_second_cluster(const struct cluster *cluster)
{
	return cluster->dir.is_new_cluster && cluster->status.misdialled >= MISDIALS_TO_BELIEVE &&
	       uv_now(cluster->loop) - cluster->maintenance.started_ms < NEW_CLUSTER_MS &&
	       is_empty(cluster);
}

static void abandon(struct cluster *cluster)
{
	struct error error;

	if (!datadir_set_stage(&cluster->dir, STAGE_FOUNDING, &error))
		log_error("%s", error.text);
	log_error(
		"the nodes of another cluster keep calling this address, so no new one is founded "
		"here: it would give their hosts an empty page. If this node was one of them, run "
		"'cdcctl node remove %s' there, and start it with --join in place of --bootstrap. "
		"Otherwise stop them first",
		cluster->dir.name);
	maintenance_leave(cluster, LIFE_ABANDONED);
}

/* A state without this node is from before it had ever caught up, and may be all but empty. */
bool startup_has_own_state(struct cluster *cluster)
{
	return cluster->life == LIFE_STARTING && cluster->dir.stage == STAGE_MEMBER &&
	       cluster->status.term && !cluster->status.leader && !cluster->status.healing &&
	       nodes_find(&cluster->model.nodes, cluster->dir.id);
}

static void consider_serving_alone(struct cluster *cluster)
{
	uint64_t after = cluster->options.serve_alone_after_ms, now = uv_now(cluster->loop);

	if (!after || now - cluster->maintenance.leading_ms < after ||
	    !startup_has_own_state(cluster) || !upgrade_allows_serving(cluster))
		return;
	log_warn("no quorum; serving what this node knows was committed, which may be out of date");
	life_move(&cluster->life, LIFE_ALONE);
	cluster->maintenance.ready_ms = now;
}

/* The consensus thread cannot know this, since it reads no command. */
static void end_healing(struct cluster *cluster)
{
	if (!cluster->status.healing || cluster->maintenance.healed)
		return;
	cluster->maintenance.healed = true;
	log_info("%s has all that the others have, and votes again", cluster->dir.name);
	mailbox_post(consensus_mailbox(cluster->consensus), MAIL_HEALED, 0, 0, NULL);
}

void startup_advance(struct cluster *cluster)
{
	if (life_is_ending(cluster->life) || cluster->dir.stage == STAGE_JOINING)
		return;
	if (is_second_cluster(cluster)) {
		abandon(cluster);
	} else if (!cluster->status.leader) {
		consider_serving_alone(cluster);
	} else if (cluster->maintenance.synced) {
		end_healing(cluster);
		if (!life_has_caught_up(cluster->life) && !cluster->maintenance.busy)
			start_serving(cluster);
	} else if (!cluster->maintenance.syncing) {
		cluster->maintenance.syncing = true;
		cluster_read(cluster, synced, cluster);
	}
}
