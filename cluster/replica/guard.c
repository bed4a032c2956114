#include "cluster/replica/guard.h"

#include "cluster/peer/raft_wire.h"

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

static bool on(const struct guard *guard, enum guard_part part)
{
	return guard->parts & part;
}

static bool is_writing(const struct guard *guard)
{
	return guard->raft->last_stored < raft_last_index(guard->raft);
}

static bool is_installing(const struct raft *raft)
{
	return raft->snapshot.put.data && raft->last_stored == 0;
}

static bool abstains(const struct guard *guard)
{
	return on(guard, GUARD_ABSTAIN) && guard->abstaining;
}

static bool may_campaign(const struct guard *guard)
{
	return !abstains(guard) && !(on(guard, GUARD_CAMPAIGN) && is_writing(guard));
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
	} else if (guard->leadership == GUARD_NOT_LEADER && on(guard, GUARD_BARRIER) &&
		   !guard->paused) {
		guard->leadership = GUARD_ELECTED;
		guard->barrier.data = guard;
		if (raft_barrier(guard->raft, &guard->barrier, barrier_done) != 0)
			guard->fail(guard, "cannot append to the log");
	}
}

static bool can_install(const struct guard *guard)
{
	return !guard->raft->snapshot.pending.term && !guard->raft->snapshot.put.data &&
	       !is_writing(guard);
}

static void deliver(struct guard *guard, struct raft_message *message);

void guard_settle(struct guard *guard)
{
	if (guard->deferred.type && can_install(guard) && !guard->paused) {
		struct raft_message message = guard->deferred;
		char *address = (char *)message.server_address;

		guard->deferred.type = 0;
		deliver(guard, &message);
		free(address);
	}
	if (on(guard, GUARD_CONFIGURATION))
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
	if (silence && (!may_campaign(guard) || !libraft_votes(raft)))
		raft->follower_state.current_leader.id = 0;
	if (!may_campaign(guard))
		return false;
	return !silence || !on(guard, GUARD_SOLE_TERM) || !libraft_sole_voter(raft) ||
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

/* The library would shut down. */
static bool contradicts_commit(struct raft *raft, const struct raft_append_entries *append)
{
	for (unsigned i = 0; i <= append->n_entries; i++) {
		raft_index index = append->prev_log_index + i;
		raft_term term = i ? append->entries[i - 1].term : append->prev_log_term;

		if (index > raft->commit_index)
			return false;
		raft_term own = libraft_term_of(raft, index);
		if (index && (own ? own != term : term > raft->log.snapshot.last_term))
			return true;
	}
	return false;
}

static void drop_entries(struct raft_message *message)
{
	struct raft_message owner = *message;

	raft_message_discard(&owner);
	message->append_entries.entries = NULL;
	message->append_entries.n_entries = 0;
}

static bool correct_append(struct guard *guard, struct raft_message *message)
{
	struct raft_append_entries *append = &message->append_entries;
	struct raft *raft = guard->raft;

	if (append->term < raft->current_term)
		return true;
	if (contradicts_commit(raft, append) ||
	    (append->term == raft->current_term && raft_state(raft) == RAFT_LEADER)) {
		guard->contradicted = true;
		return false;
	}
	/* What a snapshot covers is committed, and so matches. The library would reject it. */
	if (append->prev_log_index <= raft->log.offset &&
	    append->prev_log_index < raft->log.snapshot.last_index) {
		drop_entries(message);
		append->prev_log_index = raft->log.snapshot.last_index;
		append->prev_log_term = raft->log.snapshot.last_term;
	}
	if (on(guard, GUARD_OVERWRITE) && is_writing(guard) && append->term != guard->written_term)
		drop_entries(message);
	guard->incoming.term = append->term;
	guard->incoming.reach = append->prev_log_index + append->n_entries;
	if (on(guard, GUARD_COMMIT_CAP))
		append->leader_commit = MIN_OF(append->leader_commit, guard->incoming.reach);
	if (on(guard, GUARD_COMMIT_FLOOR) && raft->last_stored < raft->commit_index)
		append->leader_commit = 0;
	return true;
}

static void forget_deferred(struct guard *guard)
{
	if (guard->deferred.type)
		free((char *)guard->deferred.server_address);
	raft_message_discard(&guard->deferred);
}

static bool correct_snapshot(struct guard *guard, struct raft_message *message)
{
	struct raft_install_snapshot *snapshot = &message->install_snapshot;
	struct raft *raft = guard->raft;
	raft_term own = libraft_term_of(raft, snapshot->last_index);
	bool conflicts = own && own != snapshot->last_term;

	if (snapshot->term < raft->current_term)
		return true;
	if ((conflicts && snapshot->last_index <= raft->commit_index) ||
	    (snapshot->term == raft->current_term && raft_state(raft) == RAFT_LEADER)) {
		guard->contradicted = true;
		return false;
	}
	if (!can_install(guard)) {
		forget_deferred(guard);
		guard->deferred = *message;
		guard->deferred.server_address = mem_strdup(message->server_address);
		message->type = 0;
		return false;
	}
	guard->incoming.term = snapshot->term;
	guard->incoming.reach = snapshot->last_index;
	guard->incoming.snapshot_term = snapshot->last_term;
	/* It installs only what has a higher term than its own entry. The put corrects this. */
	if (on(guard, GUARD_SNAPSHOT) && conflicts)
		snapshot->last_term = own + 1;
	return true;
}

static bool may_answer(const struct guard *guard, const struct raft_request_vote *request)
{
	const struct raft *raft = guard->raft;

	if (abstains(guard) && request->candidate_id != guard->partner)
		return false;
	return !on(guard, GUARD_ONE_VOTE) || request->pre_vote ||
	       request->term != raft->current_term || !raft->voted_for ||
	       raft->voted_for == request->candidate_id;
}

/* Returns false to drop the message. */
static bool correct(struct guard *guard, struct raft_message *message)
{
	guard->incoming.reach = 0;
	switch (message->type) {
	case RAFT_IO_APPEND_ENTRIES:
		return correct_append(guard, message);
	case RAFT_IO_INSTALL_SNAPSHOT:
		return correct_snapshot(guard, message);
	case RAFT_IO_APPEND_ENTRIES_RESULT:
		if (on(guard, GUARD_FLOW))
			flow_take_result(&guard->flow, guard->raft, message);
		/* Once the barrier is stored, it is what the library tests for a quorum. */
		if (on(guard, GUARD_OLD_TERMS) && guard->leadership == GUARD_ELECTED &&
		    guard->raft->last_stored < guard->barrier.index &&
		    !message->append_entries_result.rejected)
			flow_count_later(guard->raft, message);
		return true;
	case RAFT_IO_REQUEST_VOTE:
		return may_answer(guard, &message->request_vote);
	case RAFT_IO_TIMEOUT_NOW:
		return may_campaign(guard);
	default:
		return true;
	}
}

static void receive_as_voter(struct guard *guard, struct raft_message *message)
{
	struct raft *raft = guard->raft;
	struct raft_configuration real = raft->configuration;
	struct raft_server self = {raft->id, raft->address, RAFT_VOTER};

	raft->configuration = (struct raft_configuration){&self, 1};
	guard->receive(raft->io, message);
	raft->configuration = real;
}

static void deliver(struct guard *guard, struct raft_message *message)
{
	struct raft *raft = guard->raft;

	if (guard->paused || !correct(guard, message)) {
		raft_message_discard(message);
		return;
	}
	/* This keeps the library from undoing a change itself, which can crash it. */
	if (on(guard, GUARD_CONFIGURATION) && message->type == RAFT_IO_APPEND_ENTRIES)
		raft->configuration_uncommitted_index = 0;
	guard->incoming.active = true;
	if (on(guard, GUARD_EARLY_VOTE) && message->type == RAFT_IO_REQUEST_VOTE &&
	    raft_state(raft) == RAFT_FOLLOWER)
		receive_as_voter(guard, message);
	else
		guard->receive(raft->io, message);
	guard->incoming.active = false;
}

static void guarded_receive(struct raft_io *io, struct raft_message *message)
{
	struct guard *guard = guard_of(io);

	if (guard->observe && !guard->paused)
		guard->observe(guard, message);
	deliver(guard, message);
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
	if (on(guard, GUARD_ACKNOWLEDGE) && !reply->rejected) {
		note_compared(guard);
		reply->last_log_index = MIN_OF(reply->last_log_index, guard->compared);
	}
	/* Until the snapshot is stored there is nothing to say, but that it need not come again. */
	if (on(guard, GUARD_FLOW) && (is_installing(guard->raft) || guard->deferred.type))
		reply->rejected = reply->last_log_index = 0;
}

static int guarded_send(struct raft_io *io, struct raft_io_send *request,
			const struct raft_message *message, raft_io_send_cb done)
{
	struct guard *guard = guard_of(io);
	struct raft_message copy = *message;

	if (message->type == RAFT_IO_APPEND_ENTRIES && on(guard, GUARD_FLOW))
		flow_trim(&guard->flow, guard->raft, &copy);
	if (message->type != RAFT_IO_APPEND_ENTRIES_RESULT)
		return guard->inner.send(io, request, &copy, done);
	if (on(guard, GUARD_LATE_REPLY) && !guard->incoming.active &&
	    (raft_state(guard->raft) != RAFT_FOLLOWER || message->server_id == 0))
		return RAFT_NOCONNECTION;
	correct_reply(guard, &copy.append_entries_result);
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
	/* The library has dropped its log for a leader's snapshot, and would go on without either.
	 */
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
	} else if (on(guard, GUARD_CONFIGURATION)) {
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
	if (on(guard, GUARD_CONFIGURATION))
		configurations_enforce(&guard->configurations, raft);
	if (libraft_sole_voter(raft) && abstains(guard)) {
		/* A founder that is healing has got no further than the cluster's beginning. */
		libraft_server(&raft->configuration, raft->id)->role = RAFT_SPARE;
		guard->configurations.stale = true;
	} else if (libraft_sole_voter(raft) && on(guard, GUARD_SOLE_TERM)) {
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
	forget_deferred(guard);
	configurations_free(&guard->configurations);
}

bool guard_leading(const struct guard *guard)
{
	return guard->leadership == GUARD_ESTABLISHED && raft_state(guard->raft) == RAFT_LEADER;
}
