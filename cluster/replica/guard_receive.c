#include "cluster/replica/guard_receive.h"

#include "cluster/peer/raft_wire.h"

static bool can_install(const struct guard *guard)
{
	return !guard->raft->snapshot.pending.term && !guard->raft->snapshot.put.data &&
	       !libraft_is_writing(guard->raft);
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
	if (guard_has(guard, GUARD_OVERWRITE) && libraft_is_writing(guard->raft) &&
	    append->term != guard->written_term)
		drop_entries(message);
	guard->incoming.term = append->term;
	guard->incoming.reach = append->prev_log_index + append->n_entries;
	if (guard_has(guard, GUARD_COMMIT_CAP))
		append->leader_commit = MIN_OF(append->leader_commit, guard->incoming.reach);
	if (guard_has(guard, GUARD_COMMIT_FLOOR) && raft->last_stored < raft->commit_index)
		append->leader_commit = 0;
	return true;
}

void guard_forget_deferred(struct guard *guard)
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
		guard_forget_deferred(guard);
		guard->deferred = *message;
		guard->deferred.server_address = mem_strdup(message->server_address);
		message->type = 0;
		return false;
	}
	guard->incoming.term = snapshot->term;
	guard->incoming.reach = snapshot->last_index;
	guard->incoming.snapshot_term = snapshot->last_term;
	/* It installs only what has a higher term than its own entry. The put corrects this. */
	if (guard_has(guard, GUARD_SNAPSHOT) && conflicts)
		snapshot->last_term = own + 1;
	return true;
}

static bool may_answer(const struct guard *guard, const struct raft_request_vote *request)
{
	const struct raft *raft = guard->raft;

	if (guard_abstains(guard) && request->candidate_id != guard->partner)
		return false;
	return !guard_has(guard, GUARD_ONE_VOTE) || request->pre_vote ||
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
		if (guard_has(guard, GUARD_FLOW))
			flow_take_result(&guard->flow, guard->raft, message);
		/* Once the barrier is stored, it is what the library tests for a quorum. */
		if (guard_has(guard, GUARD_OLD_TERMS) && guard->leadership == GUARD_ELECTED &&
		    guard->raft->last_stored < guard->barrier.index &&
		    !message->append_entries_result.rejected)
			flow_count_later(guard->raft, message);
		return true;
	case RAFT_IO_REQUEST_VOTE:
		return may_answer(guard, &message->request_vote);
	case RAFT_IO_TIMEOUT_NOW:
		return guard_may_campaign(guard);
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

void guard_deliver(struct guard *guard, struct raft_message *message)
{
	struct raft *raft = guard->raft;

	if (guard->paused || !correct(guard, message)) {
		raft_message_discard(message);
		return;
	}
	/* This keeps the library from undoing a change itself, which can crash it. */
	if (guard_has(guard, GUARD_CONFIGURATION) && message->type == RAFT_IO_APPEND_ENTRIES)
		raft->configuration_uncommitted_index = 0;
	guard->incoming.active = true;
	guard->incoming.commit_before = raft->commit_index;
	if (guard_has(guard, GUARD_EARLY_VOTE) && message->type == RAFT_IO_REQUEST_VOTE &&
	    raft_state(raft) == RAFT_FOLLOWER)
		receive_as_voter(guard, message);
	else
		guard->receive(raft->io, message);
	guard->incoming.active = false;
}

void guard_deliver_deferred(struct guard *guard)
{
	if (guard->deferred.type && can_install(guard) && !guard->paused) {
		struct raft_message message = guard->deferred;
		char *address = (char *)message.server_address;

		guard->deferred.type = 0;
		guard_deliver(guard, &message);
		free(address);
	}
}
