#include "cluster/replica/replica.h"

#include "cluster/peer/raft_wire.h"
#include "cluster/replica/log_start.h"
#include "common/assert.h"

#define STALL_MIN_MS 1000

struct outgoing {
	struct list entry;
	raft_id to;
	char *address;
	struct buf head, tail;
};

static struct replica *owner_of(struct storage *storage)
{
	return CONTAINER_OF(storage, struct replica, storage);
}

static void send_unsent(struct replica *replica, bool lose)
{
	for (struct list *node; (node = list_pop(&replica->unsent));) {
		struct outgoing *it = CONTAINER_OF(node, struct outgoing, entry);

		if (!lose)
			replica->host->send(replica, it->to, it->address, &it->head, &it->tail);
		buf_free(&it->head);
		buf_free(&it->tail);
		free(it->address);
		free(it);
	}
}

void replica_send(struct replica *replica, const struct raft_message *message, struct buf *image)
{
	struct outgoing *outgoing = mem_alloc(sizeof(*outgoing));

	outgoing->to = message->server_id;
	outgoing->address = mem_strdup(message->server_address);
	raft_wire_encode(&outgoing->head, message);
	if (image)
		outgoing->tail = buf_move(image);
	list_append(&replica->unsent, &outgoing->entry);
	if (storage_has_vote(&replica->storage) || replica->paused)
		send_unsent(replica, replica->paused);
}

/* A node that is alone may move. Its new address is logged when the next node is added. */
static void follow_move(struct replica *replica)
{
	struct raft_configuration *members = &replica->log.members;
	struct raft_server *self = members_find(members, replica_id(replica));

	if (!self || members->n > 1 || strcmp(self->address, replica->options.address) == 0)
		return;
	free(self->address);
	self->address = mem_strdup(replica->options.address);
}

static void apply_committed(struct replica *replica)
{
	while (replica->applied < MIN_OF(replica->committed, replica->stored)) {
		const struct raft_entry *entry =
			memory_log_entry(&replica->log, ++replica->applied);

		if (entry->type == RAFT_CHANGE)
			replica->applied_members_index =
				MAX_OF(replica->applied_members_index, replica->applied);
		if (entry->type == RAFT_COMMAND) {
			commits_note_applied(replica);
			replica->host->apply(replica, replica->applied,
					     reader_of(entry->buf.base, entry->buf.len));
		}
	}
}

static void store_entries(struct replica *replica, raft_index index,
			  const struct raft_entry *entries, unsigned count)
{
	if (index <= memory_log_last(&replica->log)) {
		ASSERT(index > replica->committed);
		memory_log_truncate(&replica->log, index);
		storage_disown(&replica->storage, index);
		storage_truncate(&replica->storage, index);
		replica->stored = MIN_OF(replica->stored, index - 1);
	}
	for (unsigned i = 0; i < count; i++)
		memory_log_append(&replica->log, &entries[i]);
	storage_append(&replica->storage, index, entries, count);
	free(entries->batch);
}

void replica_take(struct replica *replica, const struct raft_update *update)
{
	struct manifest *promises = &replica->storage.promises;
	struct raft *raft = &replica->core.raft;

	/* A vote within a term comes from core_vote. */
	if (raft_current_term(raft) > promises->term) {
		promises->term = raft_current_term(raft);
		promises->vote = raft_voted_for(raft);
	}
	if (update->flags & RAFT_UPDATE_ENTRIES)
		store_entries(replica, update->entries.index, update->entries.batch,
			      update->entries.n);
	/* The core's own index falls back when a message reaches less far. The founding entry needs
	 * no quorum. */
	replica->committed =
		MAX_OF(MAX_OF(replica->committed, raft_commit_index(raft)), replica->stored > 0);
	apply_committed(replica);
	elections_follow_core(replica);
}

static struct voter voter_of(const struct replica *replica)
{
	return (struct voter){replica_id(replica), replica->options.address, replica_term(replica),
			      replica->storage.promises.vote};
}

struct raft_update replica_restart_core(struct replica *replica)
{
	const struct voter self = voter_of(replica);

	ASSERT(replica->stored == memory_log_last(&replica->log));
	core_close(&replica->core);
	return core_open(&replica->core, &self, &replica->log, replica->applied,
			 &replica->log.members);
}

void replica_submit(struct replica *replica, enum raft_entry_type type, struct reader data)
{
	void *copy = memcpy(mem_alloc(data.left), data.at, data.left);
	struct raft_entry entry = {replica_term(replica), type, {copy, data.left}, copy};

	ASSERT(replica_leads(replica) && data.left % 8 == 0);
	/* The core takes a change only once it has been told that the one before is committed. */
	if (type == RAFT_CHANGE)
		core_step(&replica->core,
			  (struct raft_event){
				  .type = RAFT_CONFIGURATION,
				  .configuration = {replica->log.members_index,
						    members_without(&replica->log.members, 0)}});

	struct raft_update update = core_step(
		&replica->core, (struct raft_event){.type = RAFT_SUBMIT, .submit = {&entry, 1}});
	replica_take(replica, &update);
}

static void post_job(struct storage *storage, enum lane lane, struct job *job)
{
	owner_of(storage)->host->post(owner_of(storage), lane, job);
}

static void storage_damaged(struct storage *storage, const char *why)
{
	owner_of(storage)->host->fail(owner_of(storage), false, why);
}

static void entries_stored(struct storage *storage, raft_index through)
{
	struct replica *replica = owner_of(storage);

	through = MIN_OF(through, memory_log_last(&replica->log));
	if (through <= replica->stored || replica->closing)
		return;
	replica->stored = through;

	struct raft_update update =
		core_step(&replica->core, (struct raft_event){.type = RAFT_PERSISTED_ENTRIES,
							      .persisted_entries.index = through});
	replica_take(replica, &update);
	follower_reply(replica, &update);
}

static void snapshot_stored(struct storage *storage, struct stored_snapshot *snapshot,
			    raft_index keep_from, bool ok)
{
	struct replica *replica = owner_of(storage);

	if (replica->closing)
		return;
	replica->storing_snapshot = false;
	if (!keep_from) {
		follower_installed(replica, snapshot);
		return;
	}
	if (ok) {
		memory_log_compact(&replica->log, snapshot,
				   MIN_OF(keep_from, flow_oldest_needed(replica, snapshot->index)));
		core_forget(&replica->core, snapshot->index);
	}
	replica->host->snapshot_ended(replica, ok);
}

static void snapshot_read(struct storage *storage, raft_id reader, struct stored_snapshot *snapshot)
{
	flow_send_snapshot(owner_of(storage), reader, snapshot);
}

void replica_store_snapshot(struct replica *replica, raft_index index, struct buf *image,
			    unsigned trailing)
{
	/* A leader's snapshot has overtaken it. */
	if (replica->storing_snapshot || index < replica->log.snapshot.index) {
		buf_free(image);
		replica->host->snapshot_ended(replica, false);
		return;
	}

	struct stored_snapshot snapshot = memory_log_describe(&replica->log, index);
	snapshot.image = buf_move(image);
	replica->storing_snapshot = true;
	storage_put_snapshot(&replica->storage, &snapshot, index + 1 - MIN_OF(trailing, index));
}

bool replica_open(struct replica *replica, const struct replica_options *options,
		  struct error *error)
{
	static const struct storage_owner owner = {post_job, storage_damaged, entries_stored,
						   snapshot_stored, snapshot_read};
	struct storage *storage = &replica->storage;
	struct log_contents contents;

	if (!log_start(&storage->log, options, &contents, error))
		return false;
	replica->options = *options;
	replica->now_ms = replica->host->now_ms(replica);
	storage_init(storage, &owner, replica->now_ms);
	list_init(&replica->unsent);
	commits_init(replica);
	memory_log_init(&replica->log, &contents);
	follow_move(replica);
	replica->stored = memory_log_last(&replica->log);
	replica->applied = contents.snapshot.index;
	replica->applied_members_index = contents.snapshot.configuration_index;
	replica->committed = MAX_OF(
		MAX_OF(replica->applied, MIN_OF(storage->promises.commit_index, replica->stored)),
		replica->stored > 0);
	if (replica->applied)
		replica->host->restore(replica, &contents.snapshot.image);
	log_contents_free(&contents);
	apply_committed(replica);

	const struct voter self = voter_of(replica);
	core_open(&replica->core, &self, &replica->log, replica->applied, NULL);
	elections_init(replica);
	return true;
}

void replica_begin_close(struct replica *replica)
{
	replica->closing = replica->paused = true;
}

void replica_close(struct replica *replica)
{
	storage_cancel(&replica->storage);
	send_unsent(replica, true);
	follower_free(&replica->follower);
	commits_drop(&replica->commits);
	core_close(&replica->core);
	memory_log_free(&replica->log);
	raft_log_close(&replica->storage.log);
}

/* While healing it stays as it was, since the log then replays the cluster's past. */
static void note_partner(struct replica *replica)
{
	const struct raft_configuration *members = &replica->log.members;
	raft_id partner = PARTNER_NONE;

	if (replica_is_healing(replica))
		return;
	bool settled = members_votes(members, replica_id(replica)) && !replica_is_changing(replica);
	replica->storage.promises.partner =
		settled && members_other_voters(members, replica_id(replica), &partner) <= 1
			? partner
			: 0;
}

/* While this thread did not run, the others' messages may have waited unread. */
static void read_clock(struct replica *replica)
{
	uint64_t now = replica->host->now_ms(replica), gap = now - replica->now_ms;

	replica->storage.now_ms = replica->now_ms = now;
	if (gap <= 2 * REPLICA_TICK_MS)
		return;
	elections_excuse(replica, gap - REPLICA_TICK_MS);
	flow_excuse(replica, gap - REPLICA_TICK_MS);
}

void replica_advance(struct replica *replica)
{
	struct storage *storage = &replica->storage;

	read_clock(replica);
	replica->stalled =
		storage_is_stalled(storage, MAX_OF(STALL_MIN_MS, 2 * replica->options.election_ms));
	replica->paused = replica->stalled || replica->held;
	follow_move(replica);
	if (storage_has_vote(storage) || replica->paused)
		send_unsent(replica, replica->paused);
	elections_advance(replica);
	follower_advance(replica);
	membership_advance(replica);
	commits_advance(replica);
	flow_advance(replica);
	note_partner(replica);
	storage->promises.commit_index = replica->applied;
	storage_advance(storage, replica->now_ms);
}

void replica_receive(struct replica *replica, struct raft_message *message)
{
	read_clock(replica);
	if (replica->paused || message->server_id == replica_id(replica))
		raft_message_discard(message);
	else if (message->type == RAFT_APPEND_ENTRIES || message->type == RAFT_INSTALL_SNAPSHOT)
		follower_receive(replica, message);
	else if (message->type == RAFT_APPEND_ENTRIES_RESULT)
		flow_receive(replica, message);
	else
		elections_receive(replica, message);
}

void replica_message_arriving(struct replica *replica, raft_id id, const char *address)
{
	read_clock(replica);
	if (!replica->paused)
		follower_message_arriving(replica, id, address);
}

void replica_healed(struct replica *replica)
{
	struct manifest *promises = &replica->storage.promises;

	if (!replica_is_healing(replica))
		return;
	promises->health = LOG_SOUND;
	/* An old copy of the directory does not know how it voted in this term. */
	if (!promises->vote)
		promises->vote = replica_id(replica);
}
