#include "cluster/maintenance.h"

#include <stdio.h>

#include "cluster/proposals.h"
#include "cluster/reconfigure.h"
#include "cluster/secrets.h"
#include "common/clock.h"
#include "common/log.h"
#include "common/metric.h"
#include "common/stream.h"
#include "common/text.h"

#define INTERVAL_MS 50
#define DISK_INTERVAL_MS 250
/* A stall shows as a delay that is shorter by up to this much. */
#define PULSE_MS 10
/* A new leader lets the other nodes report before it lets anything expire. */
#define SETTLE_MS 1000
/* After this a silent node's pull DDCs go to the others. */
#define AWAY_ELECTIONS 4
#define REMOVED_LINGER_MS 300

METRIC(loop_delay, METRIC_HISTOGRAM, "cdcd_loop_delay_seconds",
       "How late the service thread's timer ran.");
METRIC(disk_free, METRIC_GAUGE, "cdcd_disk_free_bytes", "Free space under the data directory.");
METRIC(disk_low, METRIC_GAUGE, "cdcd_disk_low",
       "1 while writes are refused for lack of space, 2 while the node stays out of Raft.");

static void step_done(void *context, const struct outcome *outcome)
{
	((struct cluster *)context)->maintenance.busy = false;
}

static void step(struct cluster *cluster, struct buf command, cluster_done done)
{
	cluster->maintenance.busy = true;
	cluster_submit(cluster, &command, done, cluster);
}

static void announced(void *context, const struct outcome *outcome)
{
	struct cluster *cluster = context;

	cluster->maintenance.busy = false;
	if (outcome->code != OUTCOME_OK)
		return;
	cluster->caught_up = true;
	cluster->maintenance.ready_ms = uv_now(cluster->loop);
	log_info("%s has caught up and serves %s", cluster->dir.name, cluster->model.state.nqn);
}

static void resumed(void *context, const struct outcome *outcome)
{
	struct cluster *cluster = context;
	struct error error;

	cluster->maintenance.busy = false;
	if (outcome->code == OUTCOME_OK && !datadir_set_stage(&cluster->dir, STAGE_MEMBER, &error))
		log_fatal("%s", error.text);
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
		if (file_exists(file_path(path, cluster->dir.path, DATADIR_TOKEN)))
			step(cluster, model_found_command(nqn, admin_token(cluster, token)),
			     step_done);
	} else if (stage == STAGE_RESTORING || stage == STAGE_RECOVERING) {
		step(cluster,
		     model_resume_command(stage == STAGE_RESTORING ? admin_token(cluster, token)
								   : NULL),
		     resumed);
	} else if (cluster->status.member_count == 1 && cluster->model.state.level < LEVEL_MAX &&
		   !nodes_find(&cluster->model.nodes, cluster->dir.id)) {
		step(cluster, level_raise_command(cluster->model.state.level + 1), step_done);
	} else {
		self->id = cluster->dir.id;
		text_copy(self->name, sizeof(self->name), cluster->dir.name);
		snprintf(self->version, sizeof(self->version), PACKAGE_VERSION LEVEL_SUFFIX "%d",
			 LEVEL_MAX);
		step(cluster, nodes_announce_command(self), announced);
	}
}

static void declared_lost(void *context, const struct outcome *outcome)
{
	struct cluster *cluster = context;

	cluster->maintenance.busy = false;
	if (outcome->code != OUTCOME_OK)
		cluster->maintenance.declared_lost = 0;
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
		step(cluster, nodes_command(COMMAND_NODE_REMOVE, ACTOR_SELF, id), step_done);
		return true;
	}
	if (cluster->model.nodes.slots[slot].available &&
	    member->silent_ms > AWAY_ELECTIONS * (uint64_t)cluster->options.consensus.election_ms) {
		step(cluster, nodes_command(COMMAND_NODE_AWAY, ACTOR_SELF, id), step_done);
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
	step(cluster, nodes_command(COMMAND_NODE_LOST, ACTOR_SELF, id), declared_lost);
	return true;
}

static void lead(struct cluster *cluster)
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
		step(cluster, command_begin(COMMAND_TICK, ACTOR_SELF), step_done);
}

static void offer_availability(struct cluster *cluster)
{
	const struct node *self = nodes_find(&cluster->model.nodes, cluster->dir.id);
	bool available = cluster->disk == DISK_OK;

	if (self && self->available != available)
		step(cluster,
		     nodes_command(available ? COMMAND_NODE_BACK : COMMAND_NODE_AWAY, ACTOR_SELF,
				   self->id),
		     step_done);
}

static void secret_reported(void *context, const struct outcome *outcome)
{
	step_done(context, outcome);
	if (outcome->code == OUTCOME_OK)
		secrets_reported(context);
}

static void tend_secrets(struct cluster *cluster)
{
	struct buf command = secrets_advance(cluster);

	if (command.len)
		step(cluster, command, secret_reported);
}

static void synced(void *context, const struct outcome *outcome)
{
	struct cluster *cluster = context;

	cluster->maintenance.syncing = false;
	cluster->maintenance.synced = outcome->code == OUTCOME_OK;
}

void maintenance_advance(struct cluster *cluster)
{
	if (cluster->stopping || cluster->removed || cluster->dir.stage == STAGE_JOINING ||
	    !cluster->status.leader)
		return;
	if (!cluster->maintenance.synced && !cluster->maintenance.syncing) {
		cluster->maintenance.syncing = true;
		cluster_read(cluster, synced, cluster);
	}
	if (cluster->maintenance.synced && !cluster->caught_up && !cluster->maintenance.busy)
		start_serving(cluster);
}

void maintenance_leader_changed(struct cluster *cluster)
{
	if (!cluster->status.leader)
		cluster->maintenance.synced = false;
	cluster->maintenance.leading_ms = cluster->maintenance.settled_ms = uv_now(cluster->loop);
	cluster->maintenance.declared_lost = 0;
}

/*
 * libraft does not survive a failed write. So below the limit the node refuses writes and gives up
 * leading, and below a quarter of it, it stops following the log. It serves hosts throughout.
 */
static void check_disk(struct cluster *cluster)
{
	uint64_t free_bytes = datadir_free_bytes(&cluster->dir),
		 min = cluster->options.min_free_bytes;
	enum disk_level level = free_bytes >= min	? DISK_OK
				: free_bytes >= min / 4 ? DISK_LOW
							: DISK_CRITICAL;

	metric_set(&disk_free, 0, (double)free_bytes);
	metric_set(&disk_low, 0, level);
	if (level == cluster->disk)
		return;
	cluster->disk = level;
	mailbox_post(consensus_mailbox(cluster->consensus), MAIL_SUSPEND, 0, level == DISK_CRITICAL,
		     NULL);
	if (level == DISK_LOW && cluster_leading(cluster))
		reconfigure_transfer(cluster, NULL, NULL, NULL);
	if (level == DISK_OK)
		log_info("%s has enough free space again", cluster->dir.path);
	else
		log_error("%s has only %llu MiB free; %s", cluster->dir.path,
			  (unsigned long long)(free_bytes / MIB),
			  level == DISK_LOW ? "refusing writes"
					    : "no longer following the cluster");
}

static void on_pulse(uv_timer_t *timer)
{
	struct cluster *cluster = timer->data;
	double now = clock_steady_seconds();
	double late = now - cluster->maintenance.last_pulse - PULSE_MS / 1e3;

	metric_observe(&loop_delay, 0, MAX_OF(late, 0));
	cluster->maintenance.last_pulse = now;
}

static void on_timer(uv_timer_t *timer)
{
	struct cluster *cluster = timer->data;
	uint64_t now = uv_now(cluster->loop);

	if (cluster->removed && now >= cluster->maintenance.ready_ms + REMOVED_LINGER_MS)
		uv_stop(cluster->loop);
	if (cluster_ready(cluster))
		cluster->maintenance.ready_ms = now;
	if (now >= cluster->maintenance.disk_ms + DISK_INTERVAL_MS) {
		cluster->maintenance.disk_ms = now;
		check_disk(cluster);
	}
	proposals_expire(cluster, now);
	query_expire(cluster, cluster->removed ? UINT64_MAX : now);
	maintenance_advance(cluster);
	if (cluster_ready(cluster) && !cluster->maintenance.busy)
		offer_availability(cluster);
	if (cluster_ready(cluster) && !cluster->maintenance.busy && cluster->disk == DISK_OK)
		tend_secrets(cluster);
	if (cluster_ready(cluster) && cluster_leading(cluster) && !cluster->maintenance.busy)
		lead(cluster);
}

void maintenance_removed(struct cluster *cluster)
{
	if (cluster->removed)
		return;
	log_warn("this node has been removed from the cluster, and stops");
	cluster->removed = true;
	cluster->maintenance.ready_ms = uv_now(cluster->loop);
}

/* For /v1/cluster on other nodes. */
static void tell_status(void *context, struct asker asker, const json_t *question)
{
	struct cluster *cluster = context;

	query_answer(cluster, asker,
		     json_pack("{sb so so so sb}", "ready", cluster_ready(cluster), "connections",
			       json_of_u64(cluster->connections ? *cluster->connections : 0),
			       "applied_index",
			       json_of_u64(cluster->model.state.counters.applied_index), "revision",
			       json_of_u64(cluster->model.state.counters.revision), "disk_low",
			       cluster->disk != DISK_OK));
}

void maintenance_init(struct cluster *cluster)
{
	uv_update_time(cluster->loop);
	cluster->maintenance.last_pulse = clock_steady_seconds();
	query_serve(cluster, TOPIC_STATUS, tell_status, cluster);
	stream_every(cluster->loop, &cluster->maintenance.timer, INTERVAL_MS, on_timer, cluster);
	stream_every(cluster->loop, &cluster->maintenance.pulse, PULSE_MS, on_pulse, cluster);
	check_disk(cluster);
}
