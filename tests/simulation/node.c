#include "tests/simulation/node.h"

#include <errno.h>
#include <inttypes.h>

#include "store/sqlite/snapshot.h"
#include "tests/simulation/cable.h"
#include "tests/simulation/history.h"
#include "tests/simulation/service.h"

struct lab lab;

static struct machine *machine_of(struct replica *replica)
{
	return CONTAINER_OF(replica, struct machine, replica);
}

struct machine *lab_find(uint64_t id)
{
	EACH_MACHINE (it)
		if (it->id == id)
			return it;
	return NULL;
}

static void hang_up(const struct machine *machine)
{
	EACH_MACHINE (it)
		cable_reset(it, machine);
}

static void take_snapshot(struct machine *machine)
{
	struct replica *replica = &machine->replica;
	uint64_t due = replica->storage.wants_snapshot ? 1 : lab.snapshot_entries;

	if (replica->storing_snapshot || replica->paused || machine->disk.full ||
	    replica->applied < replica->log.snapshot.index + due)
		return;

	struct buf image = snapshot_take(&machine->model.state.db);
	replica_store_snapshot(replica, replica->applied, &image,
			       2 + (unsigned)world_random(lab.snapshot_entries));
}

void machine_end_turn(struct machine *machine)
{
	struct replica *replica = &machine->replica;

	if (replica->stalled != machine->suspended) {
		machine->suspended = replica->stalled;
		hang_up(machine);
	}
	service_advance(machine);
	take_snapshot(machine);
	replica_advance(replica);
	/* Nobody hears of a sole voter's term until that is stored. */
	if (replica_leads(replica) && storage_has_vote(&replica->storage))
		history_note_leader(replica_term(replica), machine->id);
	if (machine->failed)
		machine_crash(machine, false);
}

struct machine *machine_awaiting(struct event *event)
{
	struct machine *machine = &lab.machines[event->to];

	if (!machine->up || machine->run != event->run) {
		buf_free(&event->data);
		return NULL;
	}
	if (machine->paused) {
		event->at_ms = (world_now() / REPLICA_TICK_MS + 1) * REPLICA_TICK_MS;
		world_schedule(*event);
		return NULL;
	}
	return machine;
}

static void schedule(struct machine *machine, void (*happen)(struct event *), uint64_t ms,
		     uint64_t number)
{
	world_schedule((struct event){world_now() + ms, .happen = happen, .to = machine->number,
				      .number = number, .run = machine->run});
}

static void send_message(struct replica *replica, raft_id to, const char *address, struct buf *head,
			 struct buf *tail)
{
	image_unpack(reader_of_buf(tail), head);
	cable_send_message(machine_of(replica), lab_find(to), head);
}

static bool is_linked(struct replica *replica, raft_id id)
{
	return cable_is_linked(machine_of(replica), lab_find(id));
}

static void run_job(struct machine *machine, enum lane lane)
{
	struct job *job = CONTAINER_OF(list_pop(&machine->jobs[lane]), struct job, entry);

	disk_in_use = &machine->disk;
	job->run(job);
	disk_in_use = NULL;
	job->done(job);
}

static void job_due(struct event *event)
{
	struct machine *machine = machine_awaiting(event);

	if (machine && machine->disk_hung) {
		schedule(machine, job_due, REPLICA_TICK_MS, event->number);
	} else if (machine) {
		run_job(machine, (enum lane)event->number);
		machine_end_turn(machine);
	}
}

static void post_job(struct replica *replica, enum lane lane, struct job *job)
{
	struct machine *machine = machine_of(replica);

	list_append(&machine->jobs[lane], &job->entry);
	schedule(machine, job_due,
		 world_about(machine->disk_ms) * (lane == LANE_BULK ? 1 + world_random(3) : 1),
		 lane);
}

static uint64_t now_ms(struct replica *replica)
{
	return world_now();
}

static uint32_t random_number(struct replica *replica)
{
	return (uint32_t)world_random(UINT32_MAX);
}

static void fail(struct replica *replica, bool distrust, const char *why)
{
	struct machine *machine = machine_of(replica);

	REQUIRE(replica->closing || (!distrust && machine->damaged),
		"node %" PRIu64 " gives up: %s", machine->id, why);
	machine->failed = true;
}

static void snapshot_ended(struct replica *replica, bool stored)
{
}

static void on_timer(struct event *event)
{
	struct machine *machine = machine_awaiting(event);

	if (!machine)
		return;
	schedule(machine, on_timer, REPLICA_TICK_MS, 0);
	service_tick(machine);
	machine->damaged &=
		machine->run == machine->flipped_run || replica_is_healing(&machine->replica);
	machine_end_turn(machine);
}

static bool open_replica(struct machine *machine, struct error *error)
{
	static const struct replica_host host = {
		now_ms,	  now_ms,	 random_number,	  send_message,	  is_linked,
		post_job, service_apply, service_restore, snapshot_ended, fail};
	enum replica_start start = lab.last_run == 1 ? START_FOUNDING
				   : machine->member ? START_MEMBER
						     : START_JOINING;
	struct replica_options options = {machine->disk.path, machine->address,	 machine->id, start,
					  ELECTION_MS,	      .lacks = lab.lacks};

	machine->replica = (struct replica){.host = &host};
	disk_in_use = &machine->disk;
	bool ok = replica_open(&machine->replica, &options, error);
	disk_in_use = NULL;
	return ok;
}

static void check_stored(const struct machine *machine)
{
	const struct memory_log *log = &machine->replica.log;

	REQUIRE(machine->damaged || machine->stored_index <= log->snapshot.index ||
			memory_log_term(log, machine->stored_index) == machine->stored_term,
		"node %" PRIu64 " lacks entry %" PRIu64 ", which it took for stored", machine->id,
		machine->stored_index);
}

void machine_start(struct machine *machine)
{
	struct error error;

	if (machine->up)
		return;
	machine->run = ++lab.last_run;
	machine->failed = machine->paused = machine->suspended = false;
	for (size_t i = 0; i < LANES; i++)
		list_init(&machine->jobs[i]);
	service_open(machine);
	machine->up = open_replica(machine, &error);
	world_trace("node %" PRIu64 " %s", machine->id, machine->up ? "starts" : error.text);
	REQUIRE(machine->up || error.number == ENOSPC || error.number == EIO,
		"node %" PRIu64 " cannot start: %s", machine->id, error.text);
	if (!machine->up) {
		service_close(machine);
		return;
	}
	check_stored(machine);
	service_need_model(machine);
	hang_up(machine);
	schedule(machine, on_timer, world_random(REPLICA_TICK_MS), 0);
}

void machine_crash(struct machine *machine, bool cut_power)
{
	if (machine->up) {
		world_trace("node %" PRIu64 " %s", machine->id,
			    cut_power ? "loses power" : "is killed");
		machine->up = false;
		machine->stored_index = machine->replica.stored;
		machine->stored_term =
			memory_log_term(&machine->replica.log, machine->stored_index);
		machine->disk.calls_left = (long)world_random(12);
		replica_begin_close(&machine->replica);
		while (!list_empty(&machine->jobs[LANE_LOG]) ||
		       !list_empty(&machine->jobs[LANE_BULK]))
			run_job(machine,
				list_empty(&machine->jobs[LANE_LOG]) ? LANE_BULK : LANE_LOG);
		replica_close(&machine->replica);
		service_close(machine);
		machine->disk.calls_left = -1;
		if (!cut_power)
			hang_up(machine);
	}
	if (cut_power)
		disk_cut_power(&machine->disk);
}

struct machine *lab_leader(void)
{
	struct machine *best = NULL;

	EACH_MACHINE (it)
		if (it->up && replica_is_established(&it->replica) &&
		    (!best || replica_term(&it->replica) > replica_term(&best->replica)))
			best = it;
	return best;
}
