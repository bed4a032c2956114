#include "tests/simulation/node.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>

#include "cluster/consensus/batch.h"
#include "cluster/peer/raft_wire.h"
#include "store/registry/registration.h"
#include "store/sqlite/snapshot.h"
#include "store/state/sessions.h"
#include "tests/simulation/history.h"
#include "tests/simulation/world.h"

#define TIMER_MS 10
/* A write's number is part of its sequence number, so that its outcome can be told by that alone.
 */
#define WRITE_BITS 24

struct lab lab;

static struct machine *machine_of(struct replica *replica)
{
	return CONTAINER_OF(replica, struct machine, replica);
}

static struct machine *find_machine(uint64_t id)
{
	for (size_t i = 0; i < lab.size; i++)
		if (lab.machines[i].id == id)
			return &lab.machines[i];
	return NULL;
}

static void apply_item(struct machine *machine, const struct batch_item *item, uint64_t index)
{
	struct command command;
	struct outcome outcome;

	if (!sessions_admit(&machine->model.state, item->session, item->sequence))
		return;
	REQUIRE(command_decode(&command, item->command), "a committed command cannot be read");
	model_apply(&machine->model, &command, &outcome);
	if (item->session == machine->run) {
		machine->synced_ms = world_now();
		replica_healed(&machine->replica);
		if (command.type == COMMAND_REGISTRATION && outcome.code == OUTCOME_OK)
			history_note_acknowledged(item->sequence % (1 << WRITE_BITS), index);
	}
	outcome_free(&outcome);
}

static int apply(struct raft_fsm *fsm, const struct raft_buffer *entry, void **result)
{
	struct machine *machine = fsm->data;
	uint64_t index = raft_last_applied(&machine->replica.raft) + 1;
	struct batch batch;

	REQUIRE(batch_decode(&batch, reader_of(entry->base, entry->len)),
		"a committed entry cannot be read");
	model_begin(&machine->model);
	model_advance(&machine->model, index, batch.wall_ms, batch.elapsed_ms);
	for (struct batch_item item; batch_next_item(&batch.items, &item);)
		apply_item(machine, &item, index);
	model_commit(&machine->model);
	history_note_state(machine->id, &machine->model, index, reader_of(entry->base, entry->len));
	*result = NULL;
	return 0;
}

static void load_model(struct machine *machine, struct reader image)
{
	struct buf plain = {0};
	struct error error;
	struct db db;

	image_unpack(image, &plain);
	size_t len = plain.len - (image_size_has_seal(plain.len) ? IMAGE_SEAL_SIZE : 0);
	void *copy = len ? memcpy(mem_check(sqlite3_malloc64(len)), plain.data, len) : NULL;
	buf_free(&plain);
	if (machine->model.state.db.handle)
		model_close(&machine->model);
	snapshot_open(&db, copy, len, len,
		      SQLITE_DESERIALIZE_FREEONCLOSE | SQLITE_DESERIALIZE_RESIZEABLE);
	/* Small pages make small snapshots, and so a fast simulation. */
	db_script(&db, "PRAGMA page_size = 512");
	REQUIRE(model_load(&machine->model, &db, &error), "%s", error.text);
}

static int restore(struct raft_fsm *fsm, struct raft_buffer *image)
{
	struct machine *machine = fsm->data;

	load_model(machine, reader_of(image->base, image->len));
	raft_free(image->base);
	uint64_t index = machine->model.state.counters.applied_index;
	if (index)
		history_note_state(machine->id, &machine->model, index, reader_of(NULL, 0));
	world_trace("node %" PRIu64 " loads a snapshot of entry %" PRIu64, machine->id, index);
	return 0;
}

static int snapshot_begin(struct raft_fsm *fsm, struct raft_buffer *images[], unsigned *count)
{
	struct buf image = snapshot_take(&((struct machine *)fsm->data)->model.state.db);

	*images = mem_alloc(sizeof(**images));
	*count = 1;
	**images = (struct raft_buffer){image.data, image.len};
	return 0;
}

static int snapshot_copy(struct raft_fsm *fsm, struct raft_buffer *images[], unsigned *count)
{
	return 0;
}

static int snapshot_end(struct raft_fsm *fsm, struct raft_buffer *images[], unsigned *count)
{
	free((*images)->base);
	free(*images);
	return 0;
}

static void committed(struct raft_apply *request, int status, void *result)
{
	CONTAINER_OF(request, struct machine, request)->in_flight = false;
}

static void submit(struct machine *machine)
{
	struct batch batch = {world_now(), 1, reader_of_buf(&machine->queue)};
	struct raft_buffer entry = {.len = batch_size(machine->queue.len)};

	entry.base = mem_check(raft_malloc(entry.len));
	batch_encode(entry.base, &batch);
	buf_free(&machine->queue);
	machine->in_flight = true;
	if (raft_apply(&machine->replica.raft, &machine->request, &entry, 1, committed) != 0) {
		machine->in_flight = false;
		raft_free(entry.base);
	}
}

/* What the consensus thread does before it sleeps. */
static void end_turn(struct machine *machine)
{
	struct replica *replica = &machine->replica;
	struct raft *raft = &replica->raft;

	if (raft_state(raft) != RAFT_LEADER)
		buf_free(&machine->queue);
	else
		history_note_leader(raft->current_term, machine->id);
	if (guard_leading(&replica->guard) && !replica->guard.paused && machine->queue.len &&
	    !machine->in_flight)
		submit(machine);
	raft_set_snapshot_threshold(raft,
				    replica->storage.wants_snapshot ? 1 : lab.snapshot_entries);
	replica_advance(replica);
	if (machine->failed)
		machine_crash(machine, false);
}

/* Returns the machine, unless the event is for an earlier process or must wait. */
static struct machine *recipient(struct event *event)
{
	struct machine *machine = &lab.machines[event->to];

	if (!machine->up || machine->run != event->run) {
		buf_free(&event->data);
		return NULL;
	}
	if (machine->paused) {
		event->at_ms = (world_now() / TIMER_MS + 1) * TIMER_MS;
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

static void arrive(struct event *event)
{
	struct machine *machine = recipient(event);
	struct raft_decoder decoder = {0};
	struct raft_message message;

	if (!machine)
		return;
	struct reader first = reader_of(event->data.data, world_random(event->data.len));
	struct reader rest = reader_of(first.at + first.left, event->data.len - first.left);
	REQUIRE(raft_decoder_feed(&decoder, &first, &message) == DECODED_PART &&
			raft_decoder_feed(&decoder, &rest, &message) == DECODED_MESSAGE &&
			!rest.left,
		"a message cannot be read");
	raft_decoder_free(&decoder);
	buf_free(&event->data);
	message.server_id = event->number;
	message.server_address = "peer";
	replica_receive(&machine->replica, &message);
	end_turn(machine);
}

static void broken(struct event *event)
{
	struct machine *machine = recipient(event);

	if (machine)
		flow_restart(&machine->replica.guard.flow, &machine->replica.raft, event->number);
}

void cable_reset(unsigned from, unsigned to)
{
	lab.cables[from][to].free_ms = 0;
	schedule(&lab.machines[from], broken, world_random(20), lab.machines[to].id);
}

static void send_message(struct replica *replica, raft_id to, const char *address, struct buf *head,
			 struct buf *tail)
{
	struct machine *from = machine_of(replica), *machine = find_machine(to);
	struct cable *cable = machine ? &lab.cables[from->number][machine->number] : NULL;

	if (!cable || cable->cut || !machine->up)
		return;
	image_unpack(reader_of_buf(tail), head);
	cable->free_ms = MAX_OF(cable->free_ms, world_now() + world_random(cable->delay_ms + 1)) +
			 head->len / cable->bytes_per_ms;
	world_schedule((struct event){cable->free_ms, .happen = arrive, .to = machine->number,
				      .number = from->id, .run = machine->run,
				      .data = buf_move(head)});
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
	struct machine *machine = recipient(event);

	if (machine && machine->disk_hung) {
		schedule(machine, job_due, TIMER_MS, event->number);
	} else if (machine) {
		run_job(machine, (enum lane)event->number);
		end_turn(machine);
	}
}

static void post_job(struct replica *replica, enum lane lane, struct job *job)
{
	struct machine *machine = machine_of(replica);

	list_append(&machine->jobs[lane], &job->entry);
	schedule(machine, job_due, world_random(machine->disk_ms * (lane == LANE_BULK ? 4 : 1) + 1),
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

static struct buf registration(uint64_t number)
{
	struct buf command = registration_admin_command((struct actor){"admin", ""});
	struct record_draft draft;
	struct error error;

	record_draft_init(&draft);
	snprintf(draft.nqn, sizeof(draft.nqn), HISTORY_NQN "%" PRIu64, number);
	snprintf(draft.traddr, sizeof(draft.traddr), "192.0.2.%" PRIu64, 1 + number % 250);
	snprintf(draft.trsvcid, sizeof(draft.trsvcid), "4420");
	draft.fields.trtype = TRTYPE_TCP;
	draft.fields.adrfam = IP_V4;
	draft.fields.subtype = SUBTYPE_NVME;
	REQUIRE(record_draft_finish(&draft, NULL, &error), "%s", error.text);
	record_write(&command, &draft.fields);
	return command;
}

static struct buf next_command(const struct model *model, uint64_t number)
{
	if (!model->state.nqn[0])
		return model_found_command(HISTORY_NQN "cdc", "token");
	if (!model->state.settings.zoning_enabled)
		return world_chance(50) ? registration(number)
					: command_begin(COMMAND_NOTHING, ACTOR_SELF);
	json_t *patch = json_pack("{sb}", "zoning_enabled", false);
	struct buf command = settings_command(ACTOR_SELF, patch, true);
	json_decref(patch);
	return command;
}

/* Through whichever node this one takes for the leader. */
static void propose(struct machine *machine)
{
	struct raft *raft = &machine->replica.raft;
	const char *address;
	raft_id id;

	raft_leader(raft, &id, &address);
	struct machine *leader = raft_state(raft) == RAFT_LEADER ? machine : find_machine(id);
	if (!leader || !leader->up || leader->queue.len > 4 * KIB ||
	    (leader != machine && lab.cables[machine->number][leader->number].cut))
		return;
	struct buf command = next_command(&machine->model, ++lab.last_write);
	batch_write_item(&leader->queue,
			 &(struct batch_item){machine->run,
					      ++machine->sequence << WRITE_BITS | lab.last_write,
					      reader_of_buf(&command)});
	buf_free(&command);
}

static void on_timer(struct event *event)
{
	struct machine *machine = recipient(event);

	if (!machine)
		return;
	schedule(machine, on_timer, TIMER_MS, 0);
	if (world_chance(lab.write_percent))
		propose(machine);
	machine->damaged &=
		machine->run == machine->flipped_run || replica_is_healing(&machine->replica);
	end_turn(machine);
}

static void reset_cables(const struct machine *machine)
{
	for (unsigned i = 0; i < lab.size; i++)
		if (i != machine->number)
			cable_reset(i, machine->number);
}

static bool open_replica(struct machine *machine, struct error *error)
{
	static const struct replica_host host = {now_ms, random_number, send_message, post_job,
						 fail};
	struct replica_options options = {machine->disk.path,
					  machine->address,
					  machine->id,
					  lab.last_run == 1 ? START_FOUNDING
					  : machine->member ? START_MEMBER
							    : START_JOINING,
					  ELECTION_MS,
					  ELECTION_MS / 10};

	snprintf(machine->address, sizeof(machine->address), "%" PRIu64, machine->id);
	machine->replica = (struct replica){
		.host = &host,
		.guard.parts = lab.guard_parts,
		.fsm = {3, machine, apply, snapshot_begin, restore, snapshot_end, snapshot_copy}};
	disk_in_use = &machine->disk;
	bool ok = replica_open(&machine->replica, &options, error);
	disk_in_use = NULL;
	return ok;
}

void machine_start(struct machine *machine)
{
	struct error error;

	if (machine->up)
		return;
	machine->run = ++lab.last_run;
	machine->sequence = machine->synced_ms = 0;
	machine->failed = machine->in_flight = machine->paused = false;
	for (size_t i = 0; i < LANES; i++)
		list_init(&machine->jobs[i]);
	load_model(machine, reader_of(NULL, 0));
	machine->up = open_replica(machine, &error);
	world_trace("node %" PRIu64 " %s", machine->id, machine->up ? "starts" : error.text);
	REQUIRE(machine->up || error.number == ENOSPC || error.number == EIO,
		"node %" PRIu64 " cannot start: %s", machine->id, error.text);
	if (!machine->up) {
		model_close(&machine->model);
		return;
	}
	raft_set_snapshot_trailing(&machine->replica.raft,
				   2 + (unsigned)world_random(lab.snapshot_entries));
	reset_cables(machine);
	schedule(machine, on_timer, world_random(TIMER_MS), 0);
}

void machine_crash(struct machine *machine, bool cut_power)
{
	if (machine->up) {
		world_trace("node %" PRIu64 " %s", machine->id,
			    cut_power ? "loses power" : "is killed");
		machine->up = false;
		machine->disk.calls_left = (long)world_random(12);
		replica_begin_close(&machine->replica);
		while (!list_empty(&machine->jobs[LANE_LOG]) ||
		       !list_empty(&machine->jobs[LANE_BULK]))
			run_job(machine,
				list_empty(&machine->jobs[LANE_LOG]) ? LANE_BULK : LANE_LOG);
		replica_close(&machine->replica);
		model_close(&machine->model);
		buf_free(&machine->queue);
		machine->disk.calls_left = -1;
		reset_cables(machine);
	}
	if (cut_power)
		disk_cut_power(&machine->disk);
}

struct machine *lab_leader(void)
{
	struct machine *best = NULL;

	for (struct machine *it = lab.machines; it < lab.machines + lab.size; it++)
		if (it->up && guard_leading(&it->replica.guard) &&
		    (!best || it->replica.raft.current_term > best->replica.raft.current_term))
			best = it;
	return best;
}
