#include "cluster/consensus/guard.h"

#include "common/mem.h"

struct append {
	struct raft_io_append request;
	struct raft_io_append *outer;
	struct guard *guard;
};

static struct guard *guard_of(const struct raft_io *io)
{
	return ((const struct raft *)io->data)->data;
}

static bool on(const struct guard *guard, enum guard_part part)
{
	return guard->parts & part;
}

static bool has_unstored(const struct guard *guard)
{
	return on(guard, GUARD_CAMPAIGN) && raft_state(guard->raft) == RAFT_FOLLOWER &&
	       guard->raft->last_stored < raft_last_index(guard->raft);
}

static void barrier_done(struct raft_barrier *barrier, int status)
{
	struct guard *guard = barrier->data;

	guard->leadership = status == 0 ? GUARD_ESTABLISHED : GUARD_NOT_LEADER;
}

/* The library has no callback for a change of state, so this follows each call into it. */
static void watch_state(struct guard *guard)
{
	int state = raft_state(guard->raft);

	if (state == RAFT_UNAVAILABLE)
		guard->fail(guard, raft_errmsg(guard->raft));
	if (state != RAFT_LEADER) {
		guard->leadership = GUARD_NOT_LEADER;
	} else if (guard->leadership == GUARD_NOT_LEADER && on(guard, GUARD_BARRIER)) {
		guard->leadership = GUARD_ELECTED;
		guard->barrier.data = guard;
		if (raft_barrier(guard->raft, &guard->barrier, barrier_done) != 0)
			guard->fail(guard, "cannot append to the log");
	}
}

void guard_tick(struct guard *guard)
{
	if (guard->paused || has_unstored(guard))
		return;
	guard->tick(guard->raft->io);
	watch_state(guard);
}

static void guarded_tick(struct raft_io *io)
{
	guard_tick(guard_of(io));
}

static void correct_append(struct guard *guard, struct raft_append_entries *append)
{
	guard->incoming.term = append->term;
	guard->incoming.reach = append->prev_log_index + append->n_entries;
	if (on(guard, GUARD_COMMIT_CAP))
		append->leader_commit = MIN_OF(append->leader_commit, guard->incoming.reach);
	if (on(guard, GUARD_COMMIT_FLOOR) && guard->raft->last_stored < guard->raft->commit_index)
		append->leader_commit = 0;
}

/* Returns false to drop the message, which is done only to those that own no memory. */
static bool correct(struct guard *guard, struct raft_message *message)
{
	const struct raft *raft = guard->raft;

	guard->incoming.reach = 0;
	switch (message->type) {
	case RAFT_IO_APPEND_ENTRIES:
		correct_append(guard, &message->append_entries);
		return true;
	case RAFT_IO_INSTALL_SNAPSHOT:
		guard->incoming.term = message->install_snapshot.term;
		guard->incoming.reach = message->install_snapshot.last_index;
		return true;
	case RAFT_IO_APPEND_ENTRIES_RESULT:
		/* Once the barrier is stored, it is what the library tests for a quorum. */
		if (on(guard, GUARD_OLD_TERMS) && guard->leadership == GUARD_ELECTED &&
		    raft->last_stored < guard->barrier.index &&
		    !message->append_entries_result.rejected)
			message->append_entries_result.last_log_index = 0;
		return true;
	case RAFT_IO_REQUEST_VOTE:
		return !on(guard, GUARD_ONE_VOTE) || message->request_vote.pre_vote ||
		       message->request_vote.term != raft->current_term || !raft->voted_for ||
		       raft->voted_for == message->request_vote.candidate_id;
	case RAFT_IO_TIMEOUT_NOW:
		return !has_unstored(guard);
	default:
		return true;
	}
}

static void guarded_receive(struct raft_io *io, struct raft_message *message)
{
	struct guard *guard = guard_of(io);

	if (guard->observe)
		guard->observe(guard, message);
	if (!correct(guard, message))
		return;
	guard->incoming.active = true;
	guard->receive(io, message);
	guard->incoming.active = false;
	watch_state(guard);
}

/* Called wherever the library shows that it took the incoming message. */
static void note_compared(struct guard *guard)
{
	raft_term term = guard->raft->current_term;

	if (guard->compared_term != term) {
		guard->compared_term = term;
		guard->compared = 0;
	}
	if (guard->incoming.active && guard->incoming.term == term)
		guard->compared = MAX_OF(guard->compared, guard->incoming.reach);
}

static int guarded_send(struct raft_io *io, struct raft_io_send *request,
			const struct raft_message *message, raft_io_send_cb done)
{
	struct guard *guard = guard_of(io);
	struct raft_message reply;

	if (message->type != RAFT_IO_APPEND_ENTRIES_RESULT)
		return guard->inner.send(io, request, message, done);
	if (on(guard, GUARD_LATE_REPLY) && !guard->incoming.active &&
	    (raft_state(guard->raft) != RAFT_FOLLOWER || message->server_id == 0))
		return RAFT_NOCONNECTION;
	reply = *message;
	if (on(guard, GUARD_ACKNOWLEDGE) && !reply.append_entries_result.rejected) {
		raft_index *index = &reply.append_entries_result.last_log_index;

		note_compared(guard);
		*index = MIN_OF(*index, guard->compared);
	}
	int status = guard->inner.send(io, request, &reply, done);
	/* If a direct reply fails, the library frees the entries twice. Losing it is harmless. */
	if (status != 0 && guard->incoming.active)
		done(request, status);
	return guard->incoming.active ? 0 : status;
}

static void appended(struct raft_io_append *request, int status)
{
	struct append append = *CONTAINER_OF(request, struct append, request);

	free(request);
	if (status != 0 && status != RAFT_CANCELED)
		append.guard->fail(append.guard, append.guard->raft->io->errmsg);
	append.outer->cb(append.outer, status);
}

static int guarded_append(struct raft_io *io, struct raft_io_append *outer,
			  const struct raft_entry entries[], unsigned count, raft_io_append_cb done)
{
	struct append *append = mem_alloc(sizeof(*append));
	struct guard *guard = guard_of(io);

	append->guard = guard;
	append->outer = outer;
	outer->cb = done;
	note_compared(guard);
	int status = guard->inner.append(io, &append->request, entries, count, appended);
	if (status != 0) {
		free(append);
		guard->fail(guard, io->errmsg);
	}
	return status;
}

static int guarded_snapshot_put(struct raft_io *io, unsigned trailing,
				struct raft_io_snapshot_put *request,
				const struct raft_snapshot *snapshot, raft_io_snapshot_put_cb done)
{
	struct guard *guard = guard_of(io);

	note_compared(guard);
	return guard->inner.snapshot_put(io, trailing, request, snapshot, done);
}

static bool is_sole_voter(const struct raft *raft)
{
	unsigned own = 0, others = 0;

	for (unsigned i = 0; i < raft->configuration.n; i++) {
		const struct raft_server *server = &raft->configuration.servers[i];

		if (server->role == RAFT_VOTER)
			*(server->id == raft->id ? &own : &others) += 1;
	}
	return own && !others;
}

static int guarded_start(struct raft_io *io, unsigned ms, raft_io_tick_cb tick,
			 raft_io_recv_cb receive)
{
	struct guard *guard = guard_of(io);
	struct raft *raft = guard->raft;

	guard->tick = tick;
	guard->receive = receive;
	if (on(guard, GUARD_SOLE_TERM) && is_sole_voter(raft)) {
		int status = io->set_term(io, raft->current_term + 1);

		if (status != 0 || (status = io->set_vote(io, raft->id)) != 0)
			return status;
		raft->current_term++;
		raft->voted_for = raft->id;
	}
	return guard->inner.start(io, ms, guarded_tick, guarded_receive);
}

void guard_install(struct guard *guard, struct raft *raft)
{
	guard->raft = raft;
	guard->inner = *raft->io;
	raft->data = guard;
	raft->io->start = guarded_start;
	raft->io->send = guarded_send;
	raft->io->append = guarded_append;
	raft->io->snapshot_put = guarded_snapshot_put;
}

bool guard_leading(const struct guard *guard)
{
	return guard->leadership == GUARD_ESTABLISHED && raft_state(guard->raft) == RAFT_LEADER;
}
