#include "tests/simulation/cable.h"

#include "cluster/peer/raft_wire.h"

#define REDIAL_MS 50

struct cable *cable_between(const struct machine *from, const struct machine *to)
{
	static struct cable cables[MACHINES][MACHINES];

	return &cables[from->number][to->number];
}

bool cable_is_linked(const struct machine *from, const struct machine *to)
{
	return to && to->up && !to->suspended && !from->suspended &&
	       world_now() >= cable_between(from, to)->redial_ms;
}

static void schedule(const struct machine *to, void (*happen)(struct event *), uint64_t at_ms,
		     const struct machine *from, struct buf data)
{
	world_schedule((struct event){at_ms, .happen = happen, from->number, to->number, from->id,
				      to->run, data});
}

static void broken(struct event *event)
{
	struct machine *machine = machine_awaiting(event);

	if (!machine)
		return;
	flow_restart(&machine->replica, event->number);
	elections_suspect(&machine->replica, event->number);
	machine_end_turn(machine);
}

void cable_reset(const struct machine *from, const struct machine *to)
{
	struct cable *cable = cable_between(from, to);

	if (from == to)
		return;
	cable->free_ms = 0;
	cable->redial_ms = world_now() + world_random(REDIAL_MS);
	if (!cable->cut)
		schedule(from, broken, world_now() + world_random(20), to, (struct buf){0});
}

static void message_arrives(struct event *event)
{
	struct machine *machine = machine_awaiting(event);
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
	message.server_address = lab.machines[event->from].address;
	replica_receive(&machine->replica, &message);
	machine_end_turn(machine);
}

static void part_arrives(struct event *event)
{
	struct machine *machine = machine_awaiting(event), *sender = &lab.machines[event->from];

	if (!machine)
		return;
	replica_message_arriving(&machine->replica, event->number, sender->address);
	if (sender->up)
		flow_note_leaving(&sender->replica, machine->id);
}

static void items_arrive(struct event *event)
{
	struct machine *machine = machine_awaiting(event);

	if (!machine)
		return;
	commits_offer(&machine->replica, &event->data);
	machine_end_turn(machine);
}

static void carry(const struct machine *from, const struct machine *to, struct buf *bytes,
		  void (*arrive)(struct event *))
{
	if (!cable_is_linked(from, to) || cable_between(from, to)->cut) {
		buf_free(bytes);
		return;
	}

	struct cable *cable = cable_between(from, to);
	uint64_t start = MAX_OF(cable->free_ms, world_now() + world_about(cable->delay_ms));
	cable->free_ms = start + bytes->len / cable->bytes_per_ms;
	for (uint64_t at = start + REPLICA_TICK_MS; at < cable->free_ms; at += REPLICA_TICK_MS)
		schedule(to, part_arrives, at, from, (struct buf){0});
	schedule(to, arrive, cable->free_ms, from, buf_move(bytes));
}

void cable_send_message(const struct machine *from, const struct machine *to, struct buf *bytes)
{
	carry(from, to, bytes, message_arrives);
}

void cable_send_items(const struct machine *from, const struct machine *to, struct buf *items)
{
	carry(from, to, items, items_arrive);
}
