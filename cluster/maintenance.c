#include "cluster/maintenance.h"

#include "cluster/comparison.h"
#include "cluster/disk_space.h"
#include "cluster/leader.h"
#include "cluster/reads.h"
#include "cluster/secrets.h"
#include "cluster/startup.h"
#include "cluster/upgrade.h"
#include "common/clock.h"
#include "common/metric.h"
#include "common/restart.h"
#include "common/stream.h"

#define INTERVAL_MS 50
#define DISK_INTERVAL_MS 250
/* A stall shows as a delay that is shorter by up to this much. */
#define PULSE_MS 10
#define REMOVED_LINGER_MS 300

METRIC(loop_delay, METRIC_HISTOGRAM, "cdcd_loop_delay_seconds",
       "How late the service thread's timer ran.");

static void step_done(void *context, const struct outcome *outcome)
{
	struct cluster *cluster = context;

	cluster->maintenance.busy = false;
	if (cluster->maintenance.done)
		cluster->maintenance.done(cluster, outcome);
}

void maintenance_step(struct cluster *cluster, struct buf command, proposal_done done)
{
	cluster->maintenance.busy = true;
	cluster->maintenance.done = done;
	cluster_submit(cluster, &command, step_done, cluster);
}

static void offer_availability(struct cluster *cluster)
{
	const struct node *self = nodes_find(&cluster->model.nodes, cluster->dir.id);
	bool available = cluster->disk == DISK_OK;

	if (self && self->available != available)
		maintenance_step(cluster,
				 nodes_command(available ? COMMAND_NODE_BACK : COMMAND_NODE_AWAY,
					       ACTOR_SELF, self->id),
				 NULL);
}

static void secret_reported(void *context, const struct outcome *outcome)
{
	if (outcome->code == OUTCOME_OK)
		secrets_reported(context);
}

static void tend_secrets(struct cluster *cluster)
{
	struct buf command = secrets_advance(cluster);

	if (command.len)
		maintenance_step(cluster, command, secret_reported);
}

void maintenance_leader_changed(struct cluster *cluster)
{
	if (!cluster->status.leader)
		cluster->maintenance.synced = false;
	cluster->maintenance.leading_ms = cluster->maintenance.settled_ms = uv_now(cluster->loop);
	cluster->maintenance.declared_lost = 0;
}

static void on_pulse(uv_timer_t *timer)
{
	struct cluster *cluster = timer->data;
	double now = clock_steady_seconds();
	double late = now - cluster->maintenance.last_pulse - PULSE_MS / 1e3;

	metric_observe(&loop_delay, 0, MAX_OF(late, 0));
	cluster->maintenance.last_pulse = now;
	transactions_advance(cluster);
	questions_watch(cluster);
}

/*
 * Snapshots and backups open the file by its name. If the node's identity has gone too, a start
 * could only lose the state that hosts are still being given.
 */
static void check_state_file(const struct cluster *cluster)
{
	if (!state_file_is_in_place(&cluster->model.state.db) && datadir_is_in_place(&cluster->dir))
		restart_process(RESTART_DAMAGE, "%s has been removed or replaced",
				cluster->state_path);
}

static void on_timer(uv_timer_t *timer)
{
	struct cluster *cluster = timer->data;
	uint64_t now = uv_now(cluster->loop);

	if (life_has_left(cluster->life) &&
	    now >= cluster->maintenance.ready_ms + REMOVED_LINGER_MS)
		uv_stop(cluster->loop);
	if (cluster_ready(cluster))
		cluster->maintenance.ready_ms = now;
	if (now >= cluster->maintenance.disk_ms + DISK_INTERVAL_MS) {
		cluster->maintenance.disk_ms = now;
		disk_space_check(cluster);
		check_state_file(cluster);
	}
	reads_expire(cluster, cluster_read_up_to(cluster));
	proposals_expire(&cluster->proposals, cluster_read_up_to(cluster),
			 life_is_ending(cluster->life));
	query_expire(cluster, life_has_left(cluster->life) ? UINT64_MAX : now);
	startup_advance(cluster);
	comparison_advance(cluster);
	if (cluster_ready(cluster) && !cluster->maintenance.busy)
		offer_availability(cluster);
	if (cluster_ready(cluster) && !cluster->maintenance.busy && cluster->disk == DISK_OK &&
	    !cluster->transactions.in_entry)
		tend_secrets(cluster);
	if (cluster_ready(cluster) && cluster_leading(cluster) && !cluster->maintenance.busy)
		leader_advance(cluster);
	if (cluster_ready(cluster))
		upgrade_advance(cluster);
}

void maintenance_leave(struct cluster *cluster, enum life how)
{
	life_move(&cluster->life, how);
	cluster->maintenance.ready_ms = uv_now(cluster->loop);
}

/* For /v1/cluster on other nodes. */
static void tell_status(void *context, struct asker asker, const json_t *question)
{
	struct cluster *cluster = context;
	const struct counters *counters = &cluster->model.state.counters;
	json_t *status = json_pack(
		"{sb so so so sb sb sb so so}", "ready", cluster_ready(cluster), "connections",
		json_of_u64(cluster->connections ? *cluster->connections : 0), "applied_index",
		json_of_u64(counters->applied_index), "revision", json_of_u64(counters->revision),
		"disk_low", cluster->disk != DISK_OK, "healing", cluster->status.healing, "differs",
		comparison_differing(cluster) > 0, "time_ms", json_of_u64(clock_wall_ms()),
		"certificate_expires_ms", json_of_u64(cluster->certificate_expires_ms));

	query_answer(cluster, asker, status);
}

void maintenance_init(struct cluster *cluster)
{
	uv_update_time(cluster->loop);
	cluster->maintenance.last_pulse = clock_steady_seconds();
	cluster->maintenance.started_ms = cluster->maintenance.leading_ms = uv_now(cluster->loop);
	comparison_init(cluster);
	upgrade_init(cluster);
	query_serve(cluster, TOPIC_STATUS, tell_status, cluster);
	stream_every(cluster->loop, &cluster->maintenance.timer, INTERVAL_MS, on_timer, cluster);
	stream_every(cluster->loop, &cluster->maintenance.pulse, PULSE_MS, on_pulse, cluster);
	disk_space_check(cluster);
}
