#include "tests/simulation/faults.h"

#include "tests/simulation/cable.h"
#include "tests/simulation/operator.h"

#define SLOW_LINK_MS 200
#define SLOW_DISK_MS 800

static struct machine *any_machine(void)
{
	return &lab.machines[world_random(lab.size)];
}

static struct machine *victim(void)
{
	return lab_leader() && world_chance(50) ? lab_leader() : any_machine();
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

static void cut(const struct machine *from, const struct machine *to)
{
	cable_between(from, to)->cut = true;
}

static bool isolate(void)
{
	const struct machine *machine = victim();
	uint64_t ways = 1 + world_random(3);

	EACH_MACHINE (other) {
		if (ways & 1)
			cut(machine, other);
		if (ways & 2)
			cut(other, machine);
	}
	return true;
}

static bool cut_cable(void)
{
	const struct machine *a = victim(), *b = any_machine();

	cut(a, b);
	cut(b, a);
	return true;
}

static struct machine *next_winner(void)
{
	for (unsigned ms = 0; ms < 10 * ELECTION_MS; ms++, world_run(1))
		EACH_MACHINE (it)
			if (it->up && replica_leads(&it->replica))
				return it;
	return NULL;
}

/* A node that lags votes in several terms, and gets no entry of any. */
static bool short_reigns(void)
{
	struct machine *leader = lab_leader(), *laggard = any_machine();

	if (!leader || leader == laggard)
		return false;
	cut(leader, laggard);
	operator_wait(world_random(3 * (uint64_t)ELECTION_MS));
	machine_crash(leader, false);
	for (uint64_t left = 1 + world_random(3); left && (leader = next_winner()); left--) {
		machine_crash(leader, false);
		machine_start(leader);
	}
	if (leader)
		leader->paused = true;
	return true;
}

static bool reset_connections(void)
{
	const struct machine *machine = victim();

	EACH_MACHINE (other) {
		cable_reset(machine, other);
		if (world_chance(50))
			cable_reset(other, machine);
	}
	return true;
}

static bool slow_link(void)
{
	const struct machine *from = victim();
	struct cable *cable = cable_between(from, any_machine());

	cable->delay_ms = (unsigned)world_random(SLOW_LINK_MS);
	cable->bytes_per_ms = 50 + (unsigned)world_random(500);
	return true;
}

static bool slow_links(void)
{
	unsigned ms = (unsigned)world_random(SLOW_LINK_MS);

	EACH_MACHINE (from)
		EACH_MACHINE (to)
			cable_between(from, to)->delay_ms = ms;
	return true;
}

static bool slow_disk(void)
{
	victim()->disk_ms = (unsigned)world_random(SLOW_DISK_MS);
	return true;
}

static bool slow_disks(void)
{
	unsigned ms = (unsigned)world_random(SLOW_DISK_MS);

	EACH_MACHINE (it)
		it->disk_ms = ms;
	return true;
}

/* As thin storage that is full: the file system takes a write, and cannot put it anywhere. */
static bool failing_syncs(void)
{
	struct machine *machine = victim();

	EACH_MACHINE (it)
		it->disk.drops |= it == machine || world_chance(50);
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

	if (!operator_is_idle() || machine->damaged || count_damaged() >= lab.size / 2)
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
	if (!lab_leader() || !operator_is_idle() || count_damaged())
		return false;
	plan.leaving = any_machine();
	operator_wait(5);
	if (world_chance(50))
		isolate();
	return true;
}

/* The leader dies when all but the new node know that this one votes. */
static bool death_in_promotion(void)
{
	struct machine *machine = any_machine();
	uint64_t old_id = machine->id;

	if (!lab_leader() || !operator_is_idle() || count_damaged())
		return false;
	plan.leaving = machine;
	for (unsigned ms = 0; ms < 10 * ELECTION_MS; ms += 5) {
		operator_wait(5);

		struct machine *leader = lab_leader();
		if (leader && machine->id != old_id &&
		    members_votes(&leader->replica.log.members, machine->id)) {
			cut(leader, machine);
			world_run(20);
			machine_crash(leader, false);
			break;
		}
	}
	return true;
}

static bool hand_over(void)
{
	struct machine *leader = lab_leader();
	struct error detail;

	return leader && !leader->paused &&
	       membership_decide(&leader->replica, TOPIC_TRANSFER, any_machine()->name, &detail) ==
		       VERDICT_WAIT;
}

static bool others_have_it_all(const struct replica *own)
{
	raft_index last = memory_log_last(&own->log);

	EACH_MACHINE (it)
		if (!it->up || it->damaged || it->replica.stored < last ||
		    replica_term(&it->replica) != replica_term(own) ||
		    memory_log_term(&it->replica.log, last) != memory_log_term(&own->log, last))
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

	if (!leader || machine == leader || !operator_is_idle() ||
	    !others_have_it_all(&machine->replica))
		return false;
	uint64_t id = machine->id, term = durable->term, vote = durable->vote,
		 index = plan.members_index;
	disk_copy(machine->disk.path, file_path(copy, plan.dir, "copy"));
	operator_wait(world_random(300));
	if (machine->id != id || index != plan.members_index || !operator_is_idle() ||
	    !others_have_it_all(&machine->replica) || replica_term(&machine->replica) != term ||
	    machine->replica.storage.promises.vote != vote)
		return false;
	machine_crash(machine, false);
	disk_sync_all(&machine->disk);
	disk_copy(copy, machine->disk.path);
	machine->stored_index = 0;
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
	FAULT(short_reigns),
	FAULT(reset_connections),
	FAULT(slow_link),
	FAULT(slow_links),
	FAULT(slow_disk),
	FAULT(slow_disks),
	FAULT(failing_syncs),
	FAULT(hung_disk),
	FAULT(full_disk),
	FAULT(flipped_bit),
	FAULT(flipped_bit),
	FAULT(removal),
	FAULT(death_in_promotion),
	FAULT(hand_over),
	FAULT(rollback),
};

void faults_inject_one(void)
{
	size_t kind;

	do {
		kind = world_random(ARRAY_LEN(faults));
		world_trace("fault: %s", faults[kind].name);
	} while (!faults[kind].inject());
}

void faults_mend_machine(struct machine *machine)
{
	machine->paused = machine->disk_hung = machine->disk.full = machine->disk.drops = false;
}

void faults_mend_cable(const struct machine *from, const struct machine *to)
{
	if (!cable_between(from, to)->cut)
		return;
	cable_between(from, to)->cut = false;
	cable_reset(from, to);
}

void faults_end(unsigned percent)
{
	EACH_MACHINE (it) {
		if (world_chance(percent)) {
			faults_mend_machine(it);
			it->disk_ms = 2;
		}
		if (world_chance(percent))
			machine_start(it);
		EACH_MACHINE (to) {
			if (!world_chance(percent))
				continue;
			faults_mend_cable(it, to);
			cable_between(it, to)->delay_ms = 2;
			cable_between(it, to)->bytes_per_ms = 100000;
		}
	}
}
