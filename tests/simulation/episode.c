#include "tests/simulation/episode.h"

#include <inttypes.h>

#include "tests/simulation/cable.h"
#include "tests/simulation/faults.h"
#include "tests/simulation/history.h"
#include "tests/simulation/operator.h"

#define RECOVERY_MS 20000
/* A sound majority has this long to write, and so many times the slowest disk and link. */
#define PROGRESS_MS 10000
#define PROGRESS_STEPS 40

/* A set of machines has one bit for each. */
static bool is_in(unsigned set, const struct machine *machine)
{
	return machine && set >> machine->number & 1;
}

static void describe_all(void)
{
	EACH_MACHINE (it) {
		const struct replica *replica = &it->replica;

		if (it->up)
			world_trace("node %" PRIu64 ": leader %llu, term %llu, stored %llu, "
				    "committed %llu, %u members, disk %u ms%s%s",
				    it->id, replica_leader(replica), replica_term(replica),
				    replica->stored, replica->committed, replica->log.members.n,
				    it->disk_ms, replica->paused ? ", stalled" : "",
				    replica_is_healing(replica) ? ", healing" : "");
	}
}

static bool all_wrote_since(uint64_t ms)
{
	EACH_MACHINE (it)
		if (!it->up || it->wrote_ms <= ms || it->model.state.settings.zoning_enabled)
			return false;
	return operator_is_idle();
}

static void recover(void)
{
	uint64_t start = world_now();

	world_trace("all is repaired");
	do {
		faults_end(100);
		operator_wait(50);
	} while (!all_wrote_since(start) && world_now() - start < RECOVERY_MS);
	describe_all();
	REQUIRE(all_wrote_since(start), "the cluster does not recover");
	EACH_MACHINE (it)
		history_check_nothing_lost(it->id, &it->model);
}

static uint64_t recency(const struct memory_log *log)
{
	return memory_log_term(log, memory_log_last(log)) << 32 | memory_log_last(log);
}

/* By the configuration in the newest of their logs. A node that has lost its log counts for none.
 */
static bool is_sound_majority(unsigned set)
{
	const struct memory_log *newest = NULL;
	unsigned voters = 0;

	EACH_MACHINE (it) {
		if (!is_in(set, it))
			continue;
		if (!it->up || it->damaged || replica_is_healing(&it->replica))
			return false;
		if (!newest || recency(&it->replica.log) > recency(newest))
			newest = &it->replica.log;
	}
	if (!newest)
		return false;
	EACH_MACHINE (it)
		voters += is_in(set, it) && members_votes(&newest->members, it->id);
	return voters > members_other_voters(&newest->members, 0, NULL) / 2;
}

/* Returns the time of the slowest disk and the slowest link together. */
static uint64_t leave_to_themselves(unsigned set)
{
	unsigned disk_ms = 0, link_ms = 0;
	bool others_die = world_chance(50);

	EACH_MACHINE (it) {
		if (is_in(set, it)) {
			faults_mend_machine(it);
			machine_start(it);
		} else if (others_die) {
			machine_crash(it, world_chance(50));
		}
		disk_ms = MAX_OF(disk_ms, it->disk_ms);
		EACH_MACHINE (to) {
			if (is_in(set, it) && is_in(set, to))
				faults_mend_cable(it, to);
			link_ms = MAX_OF(link_ms, cable_between(it, to)->delay_ms);
		}
	}
	return disk_ms + link_ms;
}

static bool any_wrote_since(unsigned set, uint64_t ms)
{
	EACH_MACHINE (it)
		if (is_in(set, it) && it->wrote_ms > ms)
			return true;
	return false;
}

/* Any bare majority must do, slow as it may be, and whatever the others are up to. */
static void demand_progress(struct progress *progress)
{
	uint64_t start = world_now();
	unsigned set = 0;

	while ((unsigned)__builtin_popcount(set) <= lab.size / 2)
		set |= 1U << world_random(lab.size);
	world_trace("the machines of the set %#x are mended", set);

	uint64_t bound = PROGRESS_MS + PROGRESS_STEPS * leave_to_themselves(set);
	while (!any_wrote_since(set, start)) {
		if (!is_sound_majority(set))
			return;
		if (world_now() - start > bound) {
			describe_all();
			world_fail("a sound majority does not write");
		}
		operator_wait(20);
	}
	progress->majorities++;
	progress->longest_ms = MAX_OF(progress->longest_ms, world_now() - start);
}

void episode_run(const struct episode *episode, struct progress *progress)
{
	plan = (struct plan){episode->dir, episode->disks_lie};
	lab.size = world_chance(50) ? 3 : 5;
	lab.lacks = episode->lacks;
	lab.snapshot_entries = 5 + (unsigned)world_random(world_chance(50) ? 20 : 200);
	lab.write_percent = 2 + (unsigned)world_random(12);
	for (unsigned i = 0; i < lab.size; i++) {
		lab.machines[i].number = i;
		operator_wipe(&lab.machines[i]);
	}
	machine_start(&lab.machines[0]);
	faults_end(100);
	operator_wait(world_random(1000));
	for (unsigned i = 0; i < FAULTS_PER_EPISODE; i++) {
		faults_inject_one();
		operator_wait(world_random(world_chance(10) ? 2000 : 4 * (uint64_t)ELECTION_MS));
		if (world_chance(30))
			demand_progress(progress);
		if (world_chance(10))
			recover();
		faults_end(60);
		operator_wait(world_random(3 * (uint64_t)ELECTION_MS));
	}
	recover();
	EACH_MACHINE (it) {
		machine_crash(it, false);
		disk_sync_all(&it->disk);
	}
}
