#include "cluster/replay.h"

#include "cluster/cluster.h"

#define NS_PER_MS 1000000ULL
#define WORK_MAX_MS 1000
#define WORK_AT_STOP_MS 100
/* About how fast a start loads the state. A large one is worth more work. */
#define BYTES_PER_MS (32 * KIB)

static void ask(struct cluster *cluster, bool at_once)
{
	cluster->replay.asked = true;
	mailbox_post(consensus_mailbox(cluster->consensus), MAIL_SNAPSHOT, 0, at_once, NULL);
}

void replay_note_work(struct cluster *cluster, uint64_t ns)
{
	cluster->replay.work_ns += ns;
	if (!cluster->replay.asked &&
	    cluster->replay.work_ns / NS_PER_MS >
		    WORK_MAX_MS + state_file_size(&cluster->model.state.db) / BYTES_PER_MS)
		ask(cluster, false);
}

static uint64_t unsaved_ns(const struct cluster *cluster)
{
	const struct replay *it = &cluster->replay;

	return it->work_ns + (cluster->status.snapshot_index < it->begun_index ? it->begun_ns : 0);
}

void replay_note_snapshot(struct cluster *cluster)
{
	cluster->replay = (struct replay){0, cluster->model.state.counters.applied_index,
					  unsaved_ns(cluster), false, cluster->replay.stop_index};
}

bool replay_is_short(struct cluster *cluster)
{
	struct replay *it = &cluster->replay;

	if (cluster->disk != DISK_OK || cluster->status.stalled)
		return true;
	if (!it->stop_index && unsaved_ns(cluster) > WORK_AT_STOP_MS * NS_PER_MS) {
		it->stop_index = cluster->model.state.counters.applied_index;
		ask(cluster, true);
	}
	return cluster->status.snapshot_index >= it->stop_index;
}
