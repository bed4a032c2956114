#include "cluster/replica/guard.h"

#include "cluster/replica/guard_receive.h"

struct append {
	struct raft_io_append request;
	struct raft_io_append *outer;
	struct guard *guard;
	bool changes_members;
};

static struct guard *guard_of(const struct raft_io *io)
{
	return ((const struct raft *)io->data)->data;
}

static bool is_installing(const struct raft *raft)
{
	return raft->snapshot.put.data && raft->last_stored == 0;
}

static void barrier_done(struct raft_barrier *barrier, int status)
{
	struct guard *guard = barrier->data;

	guard->leadership = status == 0 ? GUARD_ESTABLISHED : GUARD_NOT_LEADER;
}

/* The library has no callback for a change of state. */
static void watch_state(struct guard *guard)
{
	int state = raft_state(guard->raft);

	if (state == RAFT_UNAVAILABLE)
		guard->fail(guard, raft_errmsg(guard->raft));
	if (state != RAFT_LEADER) {
		guard->leadership = GUARD_NOT_LEADER;
	} else if (guard->leadership == GUARD_NOT_LEADER && guard_has(guard, GUARD_BARRIER) &&
		   !guard->paused) {
		guard->leadership = GUARD_ELECTED;
		guard->barrier.data = guard;
		if (raft_barrier(guard->raft, &guard->barrier, barrier_done) != 0)
			guard->fail(guard, "cannot append to the log");
	}
}

void guard_settle(struct guard *guard)
{
	guard_deliver_deferred(guard);
	if (guard_has(guard, GUARD_CONFIGURATION))
		configurations_enforce(&guard->configurations, guard->raft);
	while (flow_settle(&guard->flow, guard->raft) && !guard->paused)
		guard->tick(guard->raft->io);
	watch_state(guard);
}

static int begin_own_term(struct raft *raft)
{
	int status = raft->io->set_term(raft->io, raft->current_term + 1);

	if (status != 0 || (status = raft->io->set_vote(raft->io, raft->id)) != 0)
		return status;
	raft->current_term++;
	raft->voted_for = raft->id;
	return 0;
}

/* Returns whether the library's own tick may run. */
static bool tick_follower(struct guard *guard)
{
	struct raft *raft = guard->raft;
	bool silence = raft->io->time(raft->io) - raft->election_timer_start >=
		       raft->follower_state.randomized_election_timeout;

	/* Only campaigning makes the library forget a leader, and until then it refuses votes. */
	if (silence && (!guard_may_campaign(guard) || !libraft_votes(raft)))
		raft->follower_state.current_leader.id = 0;
	if (!guard_may_campaign(guard))
		return false;
	return !silence || !guard_has(guard, GUARD_SOLE_TERM) || !libraft_sole_voter(raft) ||
	       begin_own_term(raft) == 0;
}

void guard_tick(struct guard *guard)
{
	guard_settle(guard);
	if (guard->paused || (raft_state(guard->raft) == RAFT_FOLLOWER && !tick_follower(guard)))
		return;
	guard->tick(guard->raft->io);
	guard_settle(guard);
}

static void guarded_tick(struct raft_io *io)
{
	guard_tick(guard_of(io));
}

/* As the heartbeat that the leader could have sent just before. */
static void deliver_commit_news(struct guard *guard, struct raft_message message)
{
	struct raft_append_entries *append = &message.append_entries;
	const struct raft *raft = guard->raft;

	if (message.type != RAFT_IO_APPEND_ENTRIES || !append->n_entries ||
	    append->term != raft->current_term || append->prev_log_index != raft->last_stored ||
	    MIN_OF(append->leader_commit, raft->last_stored) <= raft->commit_index)
		return;
	append->entries = NULL;
	append->n_entries = 0;
	guard_deliver(guard, &message);
	guard_settle(guard);
}

static void guarded_receive(struct raft_io *io, struct raft_message *message)
{
	struct guard *guard = guard_of(io);

	if (guard->observe && !guard->paused)
		guard->observe(guard, message);
	if (guard_has(guard, GUARD_COMMIT_NEWS))
		deliver_commit_news(guard, *message);
	guard_deliver(guard, message);
	guard_settle(guard);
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

static void correct_reply(struct guard *guard, struct raft_append_entries_result *reply)
{
	if (guard_has(guard, GUARD_ACKNOWLEDGE) && !reply->rejected) {
		note_compared(guard);
		reply->last_log_index = MIN_OF(reply->last_log_index, guard->compared);
	}
	/* Until the snapshot is stored there is nothing to say, but that it need not come again. */
	if (guard_has(guard, GUARD_FLOW) && (is_installing(guard->raft) || guard->deferred.type))
		reply->rejected = reply->last_log_index = 0;
}

/* If the last one was lost, the next heartbeat brings no news and is answered. */
static bool is_needless(const struct guard *guard, const struct raft_append_entries_result *reply)
{
	const struct raft_append_entries_result *last = &guard->last_reply;

	return guard_has(guard, GUARD_COMMIT_NEWS) && guard->incoming.active &&
	       guard->raft->commit_index > guard->incoming.commit_before &&
	       reply->term == last->term && reply->rejected == last->rejected &&
	       reply->last_log_index == last->last_log_index;
}

static int guarded_send(struct raft_io *io, struct raft_io_send *request,
			const struct raft_message *message, raft_io_send_cb done)
{
	struct guard *guard = guard_of(io);
	struct raft_message copy = *message;

	if (message->type == RAFT_IO_APPEND_ENTRIES && guard_has(guard, GUARD_FLOW))
		flow_trim(&guard->flow, guard->raft, &copy);
	if (guard->observe_sent)
		guard->observe_sent(guard, &copy);
	if (message->type != RAFT_IO_APPEND_ENTRIES_RESULT)
		return guard->inner.send(io, request, &copy, done);
	if (guard_has(guard, GUARD_LATE_REPLY) && !guard->incoming.active &&
	    (raft_state(guard->raft) != RAFT_FOLLOWER || message->server_id == 0))
		return RAFT_NOCONNECTION;
	correct_reply(guard, &copy.append_entries_result);
	if (is_needless(guard, &copy.append_entries_result)) {
		done(request, 0);
		return 0;
	}
	guard->last_reply = copy.append_entries_result;
	int status = guard->inner.send(io, request, &copy, done);
	/* If a direct reply fails, the library frees the entries twice. Losing it is harmless. */
	if (status != 0 && guard->incoming.active)
		done(request, status);
	return guard->incoming.active ? 0 : status;
}

static void sent(struct raft_io_send *request, int status)
{
	free(request);
}

void guard_send(struct guard *guard, const struct raft_message *message)
{
	struct raft_io_send *request = mem_alloc(sizeof(*request));

	if (guarded_send(guard->raft->io, request, message, sent) != 0)
		free(request);
}

void guard_message_arriving(struct guard *guard, raft_id id, const char *address)
{
	struct raft *raft = guard->raft;
	raft_time now = raft->io->time(raft->io);

	if (guard->paused || raft_state(raft) != RAFT_FOLLOWER ||
	    raft->follower_state.current_leader.id != id)
		return;
	raft->election_timer_start = now;
	if (now - guard->reassured_ms < raft->heartbeat_timeout)
		return;
	guard->reassured_ms = now;
	guard_send(guard, &(struct raft_message){.type = RAFT_IO_APPEND_ENTRIES_RESULT,
						 .server_id = id,
						 .server_address = address,
						 .append_entries_result.term = raft->current_term});
}

static void appended(struct raft_io_append *request, int status)
{
	struct append append = *CONTAINER_OF(request, struct append, request);

	free(request);
	if (status != 0 && status != RAFT_CANCELED)
		append.guard->fail(append.guard, append.guard->raft->io->errmsg);
	append.outer->cb(append.outer, status);
	append.guard->configurations.stale |= append.changes_members;
	if (status == 0 && raft_state(append.guard->raft) != RAFT_UNAVAILABLE)
		guard_settle(append.guard);
}

static int guarded_append(struct raft_io *io, struct raft_io_append *outer,
			  const struct raft_entry entries[], unsigned count, raft_io_append_cb done)
{
	struct append *append = mem_alloc(sizeof(*append));
	struct guard *guard = guard_of(io);

	append->guard = guard;
	append->outer = outer;
	outer->cb = done;
	for (unsigned i = 0; i < count; i++)
		append->changes_members |= entries[i].type == RAFT_CHANGE;
	guard->configurations.stale |= append->changes_members;
	guard->written_term = guard->raft->current_term;
	note_compared(guard);
	int status = guard->inner.append(io, &append->request, entries, count, appended);
	if (status != 0) {
		free(append);
		guard->fail(guard, io->errmsg);
	}
	return status;
}

static int guarded_truncate(struct raft_io *io, raft_index index)
{
	struct guard *guard = guard_of(io);

	guard->configurations.stale = true;
	return guard->inner.truncate(io, index);
}

static void snapshot_stored(struct raft_io_snapshot_put *request, int status)
{
	struct guard *guard = CONTAINER_OF(request, struct guard, put);
	struct raft *raft = guard->raft;
	const struct raft_snapshot *own = &raft->snapshot.pending;

	if (own->term && status == 0) {
		configurations_set_base(&guard->configurations, own);
		raft->snapshot.trailing =
			MAX_OF(raft->snapshot.trailing,
			       flow_entries_needed(&guard->flow, raft, own->index));
	}
	/* The library has dropped its log for a leader's snapshot, and would go on with neither. */
	if (!own->term && status != 0 && status != RAFT_CANCELED)
		guard->fail(guard, "cannot store the leader's snapshot");
	void *leaked = !own->term && status != 0 ? request->data : NULL;
	guard->put_done(&raft->snapshot.put, status);
	raft_free(leaked);
	guard->configurations.stale = true;
	if (raft_state(raft) != RAFT_UNAVAILABLE)
		guard_settle(guard);
}

static int guarded_snapshot_put(struct raft_io *io, unsigned trailing,
				struct raft_io_snapshot_put *request,
				const struct raft_snapshot *given, raft_io_snapshot_put_cb done)
{
	struct raft_snapshot *snapshot = (struct raft_snapshot *)given;
	struct guard *guard = guard_of(io);
	struct raft *raft = guard->raft;

	if (snapshot != &raft->snapshot.pending) {
		note_compared(guard);
		snapshot->term = raft->log.snapshot.last_term = guard->incoming.snapshot_term;
		configurations_set_base(&guard->configurations, snapshot);
	} else if (guard_has(guard, GUARD_CONFIGURATION)) {
		/* The library has put in the latest, which may never be committed. */
		raft_configuration_close(&snapshot->configuration);
		snapshot->configuration_index = configurations_at(
			&guard->configurations, raft, snapshot->index, &snapshot->configuration);
	}
	guard->put_done = done;
	guard->put.data = snapshot->bufs;
	return guard->inner.snapshot_put(io, trailing, &guard->put, snapshot, snapshot_stored);
}

static int guarded_load(struct raft_io *io, raft_term *term, raft_id *vote,
			struct raft_snapshot **snapshot, raft_index *start_index,
			struct raft_entry *entries[], size_t *count)
{
	struct guard *guard = guard_of(io);
	int status = guard->inner.load(io, term, vote, snapshot, start_index, entries, count);

	if (status == 0 && *snapshot)
		configurations_set_base(&guard->configurations, *snapshot);
	guard->configurations.stale = true;
	return status;
}

static void apply_known_commits(struct guard *guard)
{
	struct raft *raft = guard->raft;
	void *result;

	while (raft->last_applied < MIN_OF(guard->known_commit, raft->last_stored)) {
		const struct raft_entry *entry = libraft_entry(raft, raft->last_applied + 1);

		if (entry && entry->type == RAFT_COMMAND)
			raft->fsm->apply(raft->fsm, &entry->buf, &result);
		raft->commit_index = ++raft->last_applied;
	}
}

/* The library has loaded its log, and a sole voter is about to take the lead. */
static int guarded_start(struct raft_io *io, unsigned ms, raft_io_tick_cb tick,
			 raft_io_recv_cb receive)
{
	struct guard *guard = guard_of(io);
	struct raft *raft = guard->raft;
	int status = 0;

	guard->tick = tick;
	guard->receive = receive;
	apply_known_commits(guard);
	if (guard_has(guard, GUARD_CONFIGURATION))
		configurations_enforce(&guard->configurations, raft);
	if (libraft_sole_voter(raft) && guard_abstains(guard)) {
		/* A founder that is healing has got no further than the cluster's beginning. */
		libraft_server(&raft->configuration, raft->id)->role = RAFT_SPARE;
		guard->configurations.stale = true;
	} else if (libraft_sole_voter(raft) && guard_has(guard, GUARD_SOLE_TERM)) {
		status = begin_own_term(raft);
	}
	return status ? status : guard->inner.start(io, ms, guarded_tick, guarded_receive);
}

void guard_install(struct guard *guard, struct raft *raft)
{
	guard->raft = raft;
	guard->inner = *raft->io;
	raft->data = guard;
	raft->io->load = guarded_load;
	raft->io->start = guarded_start;
	raft->io->send = guarded_send;
	raft->io->append = guarded_append;
	raft->io->truncate = guarded_truncate;
	raft->io->snapshot_put = guarded_snapshot_put;
}

void guard_free(struct guard *guard)
{
	guard_forget_deferred(guard);
	configurations_free(&guard->configurations);
}

bool guard_leading(const struct guard *guard)
{
	return guard->leadership == GUARD_ESTABLISHED && raft_state(guard->raft) == RAFT_LEADER;
}
