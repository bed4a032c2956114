#include "tests/simulation/faults.h"

#include <inttypes.h>
#include <stdio.h>

#include "tests/simulation/history.h"
#include "tests/simulation/node.h"
#include "tests/simulation/world.h"

#define RECOVERY_MS 20000
#define EACH_MACHINE(it)                                                                           \
	for (struct machine * (it) = lab.machines; (it) < lab.machines + lab.size; (it)++)

static const struct episode *episode;
/* Of the newest configuration that any node knows to be committed. */
static uint64_t committed_index;

static struct machine *any_machine(void)
{
	return &lab.machines[world_random(lab.size)];
}

static struct machine *victim(void)
{
	return lab_leader() && world_chance(50) ? lab_leader() : any_machine();
}

static void wipe(struct machine *machine)
{
	machine_crash(machine, false);
	if (machine->id) {
		disk_sync_all(&machine->disk);
		disk_remove(machine->disk.path);
	}
	disk_init(&machine->disk, episode->dir, machine->number);
	machine->disk.lies = episode->disks_lie;
	machine->id = ++lab.last_id;
	machine->member = machine->damaged = machine->disk_hung = false;
}

/* A machine that was removed comes back empty, under a new id. */
static void follow_membership(struct machine *leader)
{
	const struct raft *raft = &leader->replica.raft;

	if (raft->configuration_uncommitted_index || raft->configuration_index <= committed_index)
		return;
	committed_index = raft->configuration_index;
	EACH_MACHINE (it) {
		const struct raft_server *server = libraft_server(&raft->configuration, it->id);

		if (!server && it->member) {
			world_trace("node %" PRIu64 " was removed", it->id);
			wipe(it);
			machine_start(it);
		}
		it->member |= server && server->role == RAFT_VOTER;
	}
}

static bool may_change(const struct machine *leader)
{
	const struct raft *raft = &leader->replica.raft;

	return !leader->paused && !leader->replica.guard.paused && !raft->leader_state.change &&
	       !raft->transfer;
}

static void admit(struct machine *leader)
{
	struct raft *raft = &leader->replica.raft;

	EACH_MACHINE (it) {
		const struct raft_server *server = libraft_server(&raft->configuration, it->id);

		if (it->member || !it->up || !may_change(leader))
			continue;
		if (!server)
			raft_add(raft, &leader->change, it->id, it->address, NULL);
		else if (server->role != RAFT_VOTER)
			raft_assign(raft, &leader->change, it->id, RAFT_VOTER, NULL);
		guard_settle(&leader->replica.guard);
	}
}

static void pass(uint64_t ms)
{
	for (uint64_t end = world_now() + ms; world_now() < end;) {
		world_run(MIN_OF(end - world_now(), 5));
		struct machine *leader = lab_leader();
		if (leader) {
			follow_membership(leader);
			admit(leader);
		}
	}
}

static bool is_complete(void)
{
	EACH_MACHINE (it)
		if (!it->member || (it->up && it->replica.raft.configuration_uncommitted_index))
			return false;
	return true;
}

static unsigned count_damaged(void)
{
	unsigned count = 0;

	EACH_MACHINE (it)
		count += it->damaged;
	return count;
}

static bool crash(void)
{
	machine_crash(victim(), false);
	return true;
}

static bool power_cut(void)
{
	machine_crash(victim(), true);
	return true;
}

static bool power_cut_to_all(void)
{
	EACH_MACHINE (it)
		machine_crash(it, true);
	return true;
}

static bool crash_while_starting(void)
{
	struct machine *machine = victim();

	machine_crash(machine, world_chance(50));
	machine->disk.calls_left = (long)world_random(20);
	machine_start(machine);
	machine_crash(machine, true);
	machine->disk.calls_left = -1;
	return true;
}

static bool pause_node(void)
{
	victim()->paused = true;
	return true;
}

static void cut(unsigned from, unsigned to)
{
	lab.cables[from][to].cut = true;
}

static bool isolate(void)
{
	unsigned number = victim()->number, ways = 1 + (unsigned)world_random(3);

	for (unsigned other = 0; other < lab.size; other++) {
		if (ways & 1)
			cut(number, other);
		if (ways & 2)
			cut(other, number);
	}
	return true;
}

static bool cut_cable(void)
{
	unsigned a = victim()->number, b = any_machine()->number;

	cut(a, b);
	cut(b, a);
	return true;
}

static bool reset_connections(void)
{
	unsigned from = victim()->number;

	for (unsigned to = 0; to < lab.size; to++)
		cable_reset(from, to);
	return true;
}

static bool slow_link(void)
{
	struct cable *cable = &lab.cables[victim()->number][any_machine()->number];

	cable->delay_ms = (unsigned)world_random(2 * (uint64_t)ELECTION_MS);
	cable->bytes_per_ms = 50 + (unsigned)world_random(500);
	return true;
}

static bool slow_disk(void)
{
	victim()->disk_ms = (unsigned)world_random(3 * (uint64_t)ELECTION_MS);
	return true;
}

static bool hung_disk(void)
{
	victim()->disk_hung = true;
	return true;
}

static bool full_disk(void)
{
	victim()->disk.full = true;
	return true;
}

/* The promises hold for a minority. */
static bool flipped_bit(void)
{
	struct machine *machine = victim();

	if (!is_complete() || machine->damaged || count_damaged() >= lab.size / 2)
		return false;
	if (world_chance(70))
		machine_crash(machine, world_chance(50));
	disk_sync_all(&machine->disk);
	disk_flip_bit(&machine->disk);
	machine->damaged = true;
	machine->flipped_run = machine->run;
	return true;
}

static bool removal(void)
{
	struct machine *leader = lab_leader(), *machine = any_machine();

	if (!leader || leader == machine || !may_change(leader) || !is_complete() ||
	    count_damaged())
		return false;
	raft_remove(&leader->replica.raft, &leader->change, machine->id, NULL);
	guard_settle(&leader->replica.guard);
	if (world_chance(50))
		isolate();
	return true;
}

static bool hand_over(void)
{
	struct machine *leader = lab_leader();

	return leader && may_change(leader) &&
	       raft_transfer(&leader->replica.raft, &leader->transfer, any_machine()->id, NULL) ==
		       0;
}

static bool others_have_it_all(struct machine *machine)
{
	struct raft *own = &machine->replica.raft;
	raft_index last = raft_last_index(own);

	EACH_MACHINE (it)
		if (!it->up || it->damaged || it->replica.raft.last_stored < last ||
		    it->replica.raft.current_term != own->current_term ||
		    libraft_term_of(&it->replica.raft, last) != libraft_term_of(own, last))
			return false;
	return true;
}

/* Raft survives it only if the node has not voted since, and the others have all that it forgets.
 */
static bool rollback(void)
{
	struct machine *machine = any_machine(), *leader = lab_leader();
	const struct manifest *durable = &machine->replica.storage.durable;
	char copy[PATH_MAX];

	if (!leader || machine == leader || !is_complete() || !others_have_it_all(machine))
		return false;
	uint64_t id = machine->id, term = durable->term, vote = durable->vote,
		 index = committed_index;
	disk_copy(machine->disk.path, file_path(copy, episode->dir, "copy"));
	pass(world_random(300));
	if (machine->id != id || index != committed_index || !is_complete() ||
	    !others_have_it_all(machine) || machine->replica.raft.current_term != term ||
	    machine->replica.raft.voted_for != vote)
		return false;
	machine_crash(machine, false);
	disk_sync_all(&machine->disk);
	disk_copy(copy, machine->disk.path);
	machine_start(machine);
	return true;
}

#define FAULT(name)                                                                                \
	{                                                                                          \
#name, name                                                                        \
	}
static const struct {
	const char *name;
	bool (*inject)(void); /* false if it does not fit the moment */
} faults[] = {
	FAULT(crash),
	FAULT(power_cut),
	FAULT(power_cut_to_all),
	FAULT(crash_while_starting),
	FAULT(pause_node),
	FAULT(isolate),
	FAULT(isolate),
	FAULT(cut_cable),
	FAULT(reset_connections),
	FAULT(slow_link),
	FAULT(slow_disk),
	FAULT(hung_disk),
	FAULT(full_disk),
	FAULT(flipped_bit),
	FAULT(flipped_bit),
	FAULT(removal),
	FAULT(hand_over),
	FAULT(rollback),
};

/* Each fault ends with that chance, so that several overlap. */
static void repair(unsigned percent)
{
	EACH_MACHINE (it) {
		if (world_chance(percent)) {
			it->paused = it->disk_hung = it->disk.full = false;
			it->disk_ms = 2;
		}
		if (world_chance(percent))
			machine_start(it);
		for (unsigned to = 0; to < lab.size; to++) {
			struct cable *cable = &lab.cables[it->number][to];

			if (!world_chance(percent))
				continue;
			if (cable->cut)
				cable_reset(it->number, to);
			*cable = (struct cable){false, 2, 100000, cable->free_ms};
		}
	}
}

static bool all_wrote_since(uint64_t ms)
{
	EACH_MACHINE (it)
		if (!it->up || it->synced_ms <= ms || it->model.state.settings.zoning_enabled)
			return false;
	return is_complete();
}

static void recover(void)
{
	uint64_t start = world_now();

	world_trace("all is repaired");
	do {
		repair(100);
		pass(50);
	} while (!all_wrote_since(start) && world_now() - start < RECOVERY_MS);
	EACH_MACHINE (it) {
		const struct raft *raft = &it->replica.raft;

		world_trace("node %" PRIu64
			    ": state %d, term %llu, stored %llu, committed %llu, %u members%s",
			    it->id, raft->state, raft->current_term, raft->last_stored,
			    raft->commit_index, raft->configuration.n,
			    replica_is_healing(&it->replica) ? ", healing" : "");
	}
	REQUIRE(all_wrote_since(start), "the cluster does not recover");
	EACH_MACHINE (it)
		history_check_nothing_lost(it->id, &it->model);
}

void episode_run(const struct episode *given)
{
	episode = given;
	lab.size = world_chance(50) ? 3 : 5;
	lab.guard_parts = episode->guard_parts;
	lab.snapshot_entries = 5 + (unsigned)world_random(world_chance(50) ? 20 : 200);
	lab.write_percent = 2 + (unsigned)world_random(12);
	for (unsigned i = 0; i < lab.size; i++) {
		lab.machines[i].number = i;
		wipe(&lab.machines[i]);
	}
	machine_start(&lab.machines[0]);
	repair(100);
	pass(world_random(1000));
	for (unsigned i = 0; i < FAULTS_PER_EPISODE;) {
		size_t kind = world_random(ARRAY_LEN(faults));

		world_trace("fault %u: %s", i + 1, faults[kind].name);
		i += faults[kind].inject();
		pass(world_random(world_chance(10) ? 2000 : 4 * (uint64_t)ELECTION_MS));
		if (world_chance(10))
			recover();
		repair(60);
		pass(world_random(3 * (uint64_t)ELECTION_MS));
	}
	recover();
	EACH_MACHINE (it) {
		machine_crash(it, false);
		disk_sync_all(&it->disk);
	}
}
