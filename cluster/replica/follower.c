#include "cluster/replica/follower.h"

#include "cluster/replica/replica.h"
#include "common/log.h"

/* Long enough for a lone old copy of a node to have noticed that it is the one at fault. */
#define CONTRADICTED_MS 3000

/* It says no more than that this node lives, and in which term. */
static void reassure(struct replica *replica, raft_id id, const char *address)
{
	replica->follower.reassured_ms = replica->now_ms;
	replica_send(replica,
		     &(struct raft_message){RAFT_APPEND_ENTRIES_RESULT, id, address,
					    .append_entries_result.term = replica_term(replica)},
		     NULL);
}

void follower_message_arriving(struct replica *replica, raft_id id, const char *address)
{
	if (id != replica_leader(replica))
		return;
	elections_hear(replica, id, true);
	if (replica->now_ms - replica->follower.reassured_ms >= flow_heartbeat_ms(replica))
		reassure(replica, id, address);
}

static void send_reply(struct replica *replica, const struct raft_update *update, bool brought_news)
{
	struct follower *follower = &replica->follower;

	if (!update->messages.n || update->messages.batch->type != RAFT_APPEND_ENTRIES_RESULT)
		return;

	struct raft_message reply = *update->messages.batch;
	struct raft_append_entries_result *result = &reply.append_entries_result,
					  *last = &follower->last_reply;
	/* Until the snapshot is stored there is nothing to say, but that it need not come again. */
	if (follower->installing || follower->deferred.type)
		result->rejected = result->last_log_index = 0;
	/* By the true end of the log, a leader tells a late answer from one of a node that has lost
	 * entries. */
	if (result->rejected)
		result->last_log_index = memory_log_last(&replica->log);
	/* News of a commit needs no answer. If the last was lost, the next heartbeat gets one. */
	if (brought_news && result->term == last->term && result->rejected == last->rejected &&
	    result->last_log_index == last->last_log_index)
		return;
	*last = *result;
	replica_send(replica, &reply, NULL);
}

void follower_reply(struct replica *replica, const struct raft_update *update)
{
	send_reply(replica, update, false);
}

/* A majority has lost what this node knows was committed. It can only take their side. */
static void note_contradiction(struct replica *replica)
{
	struct follower *it = &replica->follower;

	if (replica->now_ms - it->contradicted_ms > CONTRADICTED_MS / 2)
		it->first_contradicted_ms = replica->now_ms;
	it->contradicted_ms = replica->now_ms;
	if (replica->now_ms - it->first_contradicted_ms >= CONTRADICTED_MS)
		replica->host->fail(replica, true,
				    "the leader lacks writes that this node knows were committed");
}

static bool contradicts(const struct replica *replica, raft_index index, raft_term term)
{
	raft_term own = memory_log_term(&replica->log, index);

	return index && index <= replica->committed &&
	       (own ? own != term : term > replica->log.snapshot.term);
}

static bool any_contradicts(const struct replica *replica, const struct raft_message *message)
{
	const struct raft_append_entries *append = &message->append_entries;

	if (message->type == RAFT_INSTALL_SNAPSHOT)
		return contradicts(replica, message->install_snapshot.last_index,
				   message->install_snapshot.last_term);
	for (unsigned i = 0; i < append->n_entries; i++)
		if (contradicts(replica, append->prev_log_index + 1 + i, append->entries[i].term))
			return true;
	return contradicts(replica, append->prev_log_index, append->prev_log_term);
}

static void take_entries(struct replica *replica, struct raft_message *message)
{
	struct raft_message given = *message;
	struct raft_append_entries *append = &given.append_entries;
	raft_index committed = replica->committed, base = replica->core.base;

	/* What the core has forgotten is committed, and so matches. It would reject it. */
	if (append->prev_log_index < base) {
		unsigned known = (unsigned)MIN_OF(base - append->prev_log_index, append->n_entries);

		append->entries = known ? append->entries + known : append->entries;
		append->n_entries -= known;
		append->prev_log_index = base;
		append->prev_log_term = memory_log_term(&replica->log, base);
	}
	/* It would drop them without an answer. */
	if (replica->follower.installing)
		append->n_entries = 0;
	replica->follower.leader_commit = append->leader_commit;

	struct raft_update update = core_receive(&replica->core, &given);
	replica_take(replica, &update);
	send_reply(replica, &update, replica->committed > committed);
	/* Of entries that it is given, the core frees the data, or hands that on in its update. */
	if (append->n_entries)
		free(message->append_entries.entries);
	else
		raft_message_discard(message);
}

void follower_free(struct follower *follower)
{
	if (follower->deferred.type)
		free((char *)follower->deferred.server_address);
	raft_message_discard(&follower->deferred);
}

static void install(struct replica *replica, struct raft_install_snapshot *sent)
{
	struct stored_snapshot snapshot = {
		sent->last_index, sent->last_term, sent->conf_index,
		.image = {sent->data.base, sent->data.len, sent->data.len}};

	sent->data = (struct raft_buffer){0};
	raft_wire_write_configuration(&snapshot.configuration, &sent->conf);
	memory_log_compact(&replica->log, &snapshot, 0);
	replica->follower.installing = replica->storing_snapshot = true;
	replica->committed = replica->core.base = snapshot.index;
	replica->stored = 0;
	storage_disown(&replica->storage, 1);
	storage_put_snapshot(&replica->storage, &snapshot, 0);
}

/* The core is shown only the index and the term, so it never owns anything of the snapshot. */
static void take_snapshot(struct replica *replica, struct raft_message *message)
{
	struct raft_message given = *message;

	if (replica->storing_snapshot) {
		follower_free(&replica->follower);
		replica->follower.deferred = *message;
		replica->follower.deferred.server_address = mem_strdup(message->server_address);
		return;
	}
	given.install_snapshot.conf = (struct raft_configuration){0};
	given.install_snapshot.data = (struct raft_buffer){0};

	struct raft_update update = core_receive(&replica->core, &given);
	if (update.flags & RAFT_UPDATE_SNAPSHOT)
		install(replica, &message->install_snapshot);
	replica_take(replica, &update);
	send_reply(replica, &update, false);
	raft_message_discard(message);
}

void follower_installed(struct replica *replica, struct stored_snapshot *snapshot)
{
	replica->follower.installing = false;
	replica->applied = replica->stored = snapshot->index;
	replica->applied_members_index = snapshot->configuration_index;
	commits_note_applied(replica);
	replica->host->restore(replica, &snapshot->image);

	struct raft_update update =
		core_step(&replica->core,
			  (struct raft_event){.type = RAFT_PERSISTED_SNAPSHOT,
					      .persisted_snapshot = {
						      {snapshot->index, snapshot->term}, 0, true}});
	replica_take(replica, &update);
	send_reply(replica, &update, false);
}

void follower_receive(struct replica *replica, struct raft_message *message)
{
	bool is_snapshot = message->type == RAFT_INSTALL_SNAPSHOT;
	raft_term term =
		is_snapshot ? message->install_snapshot.term : message->append_entries.term;
	const struct raft_buffer *image = &message->install_snapshot.data;
	raft_id sender = message->server_id;

	if (term < replica_term(replica)) {
		reassure(replica, sender, message->server_address);
	} else if (is_snapshot && !image_is_intact(reader_of(image->base, image->len))) {
		log_error("%s sent a damaged snapshot", message->server_address);
	} else if (any_contradicts(replica, message) ||
		   (term == replica_term(replica) && replica_leads(replica))) {
		note_contradiction(replica);
	} else {
		(is_snapshot ? take_snapshot : take_entries)(replica, message);
		if (term == replica_term(replica) &&
		    raft_state(&replica->core.raft) == RAFT_FOLLOWER)
			elections_hear_leader(replica, sender);
		return;
	}
	raft_message_discard(message);
}

void follower_advance(struct replica *replica)
{
	struct raft_message message = replica->follower.deferred;
	char *address = (char *)message.server_address;

	if (!message.type || replica->storing_snapshot || replica->paused)
		return;
	replica->follower.deferred = (struct raft_message){0};
	follower_receive(replica, &message);
	free(address);
}
