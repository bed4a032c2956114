#include "tests/unit/fixture.h"

#include "common/bytes.h"
#include "common/mem.h"
#include "tests/unit/suites.h"

static struct simulation the_simulation;

static struct server *server_of(const struct raft_io *io)
{
	return &the_simulation.servers[((const struct raft *)io->data)->id - 1];
}

static int apply(struct raft_fsm *fsm, const struct raft_buffer *entry, void **result)
{
	((struct server *)fsm->data)->has_write |= get64(entry->base) == WRITE_VALUE;
	*result = NULL;
	return 0;
}

static void note_failure(struct guard *guard, const char *why)
{
	CONTAINER_OF(guard, struct server, guard)->failed = true;
}

static int start(struct raft_io *io, unsigned ms, raft_io_tick_cb tick, raft_io_recv_cb receive)
{
	server_of(io)->deliver = receive;
	return server_of(io)->plain.start(io, ms, tick, receive);
}

static int send_message(struct raft_io *io, struct raft_io_send *request,
			const struct raft_message *message, raft_io_send_cb done)
{
	struct server *server = server_of(io);

	server->sent++;
	server->sent_to_nobody += message->server_id == 0;
	if (server->refuse_sends || message->server_id == 0)
		return RAFT_NOCONNECTION;
	return server->plain.send(io, request, message, done);
}

struct simulation *simulation_start(unsigned count, unsigned parts)
{
	struct simulation *simulation = memset(&the_simulation, 0, sizeof(the_simulation));
	struct raft_fixture *fixture = &simulation->fixture;
	struct raft_configuration configuration;

	raft_fixture_initialize(fixture);
	for (unsigned i = 0; i < count; i++) {
		struct server *server = &simulation->servers[i];

		server->fsm = (struct raft_fsm){.version = 1, .data = server, .apply = apply};
		ck_assert_int_eq(raft_fixture_grow(fixture, &server->fsm), 0);
		server->raft = raft_fixture_get(fixture, i);
		server->plain = *server->raft->io;
		server->raft->io->start = start;
		server->raft->io->send = send_message;
		server->guard = (struct guard){.parts = parts, .fail = note_failure};
		guard_install(&server->guard, server->raft);
	}
	ck_assert_int_eq(raft_fixture_configuration(fixture, count, &configuration), 0);
	ck_assert_int_eq(raft_fixture_bootstrap(fixture, &configuration), 0);
	raft_configuration_close(&configuration);
	ck_assert_int_eq(raft_fixture_start(fixture), 0);
	return simulation;
}

void simulation_end(struct simulation *simulation)
{
	raft_fixture_close(&simulation->fixture);
	for (size_t i = 0; i < SERVERS_MAX; i++)
		guard_free(&simulation->servers[i].guard);
}

void simulation_cut(struct simulation *simulation, unsigned a, unsigned b, bool cut)
{
	(cut ? raft_fixture_saturate : raft_fixture_desaturate)(&simulation->fixture, a, b);
	(cut ? raft_fixture_saturate : raft_fixture_desaturate)(&simulation->fixture, b, a);
}

void simulation_write(struct server *server, struct raft_apply *request, unsigned long long value,
		      raft_apply_cb done)
{
	struct raft_buffer entry = {mem_check(raft_malloc(8)), 8};

	put64(entry.base, value);
	ck_assert_int_eq(raft_apply(server->raft, request, &entry, 1, done), 0);
}

void simulation_tell(struct server *server, struct raft_message message)
{
	message.server_id = 2;
	message.server_address = "2";
	server->deliver(server->raft->io, &message);
}

void simulation_append_after(struct server *server, raft_index previous, raft_term term,
			     unsigned count, raft_index commit)
{
	struct raft_entry *entries = count ? mem_check(raft_calloc(count, sizeof(*entries))) : NULL;
	uint8_t *batch = count ? mem_check(raft_calloc(count, 8)) : NULL;

	for (size_t i = 0; i < count; i++)
		entries[i] = (struct raft_entry){.term = term,
						 .type = RAFT_COMMAND,
						 .buf = {batch + 8 * i, 8},
						 .batch = batch};
	simulation_tell(server, (struct raft_message){
					.type = RAFT_IO_APPEND_ENTRIES,
					.append_entries = {.term = term,
							   .prev_log_index = previous,
							   .prev_log_term = previous > 1 ? term : 1,
							   .leader_commit = commit,
							   .entries = entries,
							   .n_entries = count}});
}

void simulation_append(struct server *server, raft_term term, unsigned count, raft_index commit)
{
	simulation_append_after(server, 1, term, count, commit);
}
