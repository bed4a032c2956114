#include "tests/simulation/operator.h"

#include <inttypes.h>
#include <stdio.h>

struct plan plan;

void operator_wipe(struct machine *machine)
{
	machine_crash(machine, false);
	if (machine->id) {
		disk_sync_all(&machine->disk);
		disk_remove(machine->disk.path);
	}
	disk_init(&machine->disk, plan.dir, machine->number);
	machine->disk.lies = plan.disks_lie;
	machine->stored_index = 0;
	machine->id = ++lab.last_id;
	machine->member = machine->damaged = machine->disk_hung = false;
	snprintf(machine->name, sizeof(machine->name), "n%" PRIu64, machine->id);
	snprintf(machine->address, sizeof(machine->address), "%s@192.0.2.%u:8010", machine->name,
		 machine->number + 1);
}

static void follow_membership(const struct replica *leader)
{
	if (replica_is_changing(leader) || leader->log.members_index <= plan.members_index)
		return;
	plan.members_index = leader->log.members_index;
	EACH_MACHINE (it) {
		if (it->member && !members_find(&leader->log.members, it->id)) {
			world_trace("node %" PRIu64 " was removed", it->id);
			plan.leaving = NULL;
			operator_wipe(it);
			machine_start(it);
		}
		it->member |= members_votes(&leader->log.members, it->id);
	}
}

static void ask(struct replica *leader)
{
	struct error detail;

	if (plan.leaving &&
	    membership_decide(leader, TOPIC_REMOVE, plan.leaving->name, &detail) != VERDICT_WAIT)
		plan.leaving = NULL;
	EACH_MACHINE (it)
		if (!it->member && it->up)
			membership_admit(leader, it->id, it->address, &detail);
}

void operator_wait(uint64_t ms)
{
	for (uint64_t end = world_now() + ms; world_now() < end;) {
		world_run(MIN_OF(end - world_now(), 5));

		struct machine *leader = lab_leader();
		if (leader)
			follow_membership(&leader->replica);
		if (leader && !leader->paused)
			ask(&leader->replica);
	}
}

bool operator_is_idle(void)
{
	EACH_MACHINE (it)
		if (!it->member || (it->up && replica_is_changing(&it->replica)))
			return false;
	return !plan.leaving;
}
