#include "tests/simulation/service.h"

#include <inttypes.h>
#include <stdio.h>

#include "store/raise.h"
#include "store/registry/registration.h"
#include "store/sqlite/snapshot.h"
#include "store/state/level.h"
#include "store/state/sessions.h"
#include "tests/simulation/cable.h"
#include "tests/simulation/history.h"

#define WAITING_BYTES_MAX (2 * KIB)

struct write {
	struct machine *machine;
	uint64_t number; /* of the subsystem that it registers, or 0 */
	uint64_t made_ms;
};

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

void service_need_model(struct machine *machine)
{
	if (!machine->model.state.db.handle)
		load_model(machine, reader_of(NULL, 0));
}

static void apply_item(struct machine *machine, const struct batch_item *item, uint64_t index)
{
	struct command command;
	struct outcome outcome;

	if (!sessions_admit(&machine->model.state, item->session, item->sequence))
		return;
	REQUIRE(command_decode(&command, item->command), "a committed command cannot be read");
	if (command.type == COMMAND_REGISTRATION)
		history_note_applied(item->command, index);
	model_apply(&machine->model, &command, &outcome);
	if (item->session == machine->run)
		proposals_applied(&machine->proposals, item->sequence, &outcome);
	outcome_free(&outcome);
}

void service_apply(struct replica *replica, raft_index index, struct reader bytes)
{
	struct machine *machine = CONTAINER_OF(replica, struct machine, replica);
	struct batch batch;

	REQUIRE(batch_decode(&batch, bytes), "a committed entry cannot be read");
	service_need_model(machine);
	model_begin(&machine->model);
	model_advance(&machine->model, index, batch.wall_ms, batch.elapsed_ms);
	for (struct batch_item item; batch_next_item(&batch.items, &item);)
		apply_item(machine, &item, index);
	model_commit(&machine->model);
	history_note_state(machine->id, &machine->model, index, bytes);
}

void service_restore(struct replica *replica, struct buf *image)
{
	struct machine *machine = CONTAINER_OF(replica, struct machine, replica);

	load_model(machine, reader_of_buf(image));
	buf_free(image);
	uint64_t index = machine->model.state.counters.applied_index;
	if (index)
		history_note_state(machine->id, &machine->model, index, reader_of(NULL, 0));
	world_trace("node %" PRIu64 " loads a snapshot of entry %" PRIu64, machine->id, index);
	proposals_overtaken(&machine->proposals,
			    sessions_last(&machine->model.state, machine->run));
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

static struct buf next_command(const struct model *model, struct write *write)
{
	if (model->state.level < LEVEL_MAX)
		return raise_command(LEVEL_MAX);
	if (!model->state.nqn[0])
		return model_found_command(HISTORY_NQN "cdc", "token");
	if (!model->state.settings.zoning_enabled) {
		write->number = world_chance(50) ? ++lab.last_write : 0;
		return write->number ? registration(write->number)
				     : command_begin(COMMAND_NOTHING, ACTOR_SELF);
	}
	json_t *patch = json_pack("{sb}", "zoning_enabled", false);
	struct buf command = settings_command(ACTOR_SELF, patch, true);
	json_decref(patch);
	return command;
}

static void answered(void *context, const struct outcome *outcome)
{
	struct write *write = context;
	struct machine *machine = write->machine;

	if (outcome->code != OUTCOME_UNAVAILABLE)
		machine->wrote_ms = MAX_OF(machine->wrote_ms, write->made_ms);
	if (outcome->code == OUTCOME_OK && write->number)
		history_note_acknowledged(write->number,
					  machine->model.state.counters.applied_index);
	free(write);
}

void service_tick(struct machine *machine)
{
	proposals_expire(&machine->proposals, world_now(), false);
	if (!world_chance(lab.write_percent) ||
	    machine->proposals.pending_bytes > WAITING_BYTES_MAX)
		return;

	struct write *write = mem_alloc(sizeof(*write));
	*write = (struct write){machine, 0, world_now()};
	struct buf command = next_command(&machine->model, write);
	proposals_add(&machine->proposals, &command, false, NULL, answered, write);
}

void service_advance(struct machine *machine)
{
	struct replica *replica = &machine->replica;
	uint64_t leader = replica_leader(replica), route = leader << 32 | replica_term(replica);

	if (machine->wrote_ms)
		replica_healed(replica);
	if (route != machine->route)
		proposals_resend(&machine->proposals);
	machine->route = route;
	proposals_deliver(&machine->proposals);
	if (machine->outgoing.len && replica_leads(replica))
		commits_offer(replica, &machine->outgoing);
	else if (machine->outgoing.len)
		cable_send_items(machine, lab_find(leader), &machine->outgoing);
}

static uint64_t now_ms(struct proposals *proposals)
{
	return world_now();
}

static void send_item(struct proposals *proposals, const struct batch_item *item)
{
	batch_write_item(&CONTAINER_OF(proposals, struct machine, proposals)->outgoing, item);
}

/* service_advance runs after every event anyway. */
static void wake(struct proposals *proposals)
{
}

void service_open(struct machine *machine)
{
	static const struct proposals_host host = {now_ms, send_item, wake};

	machine->wrote_ms = 0;
	proposals_init(&machine->proposals, &host, machine->run);
}

void service_close(struct machine *machine)
{
	proposals_expire(&machine->proposals, UINT64_MAX, true);
	proposals_deliver(&machine->proposals);
	buf_free(&machine->outgoing);
	if (machine->model.state.db.handle)
		model_close(&machine->model);
}
