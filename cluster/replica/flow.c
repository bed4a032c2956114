#include "cluster/replica/flow.h"

#include "cluster/replica/replica.h"
#include "common/log.h"

#define MESSAGE_BYTES (256 * KIB)
#define WINDOW_BYTES MIB
#define KEPT_BYTES_MAX (64 * MIB)
/* Without a sign that it is still on its way or being stored, a snapshot is then taken as lost. */
#define SNAPSHOT_SILENCE_MS 5000

#define EACH_PEER(peer, replica)                                                                   \
	for (struct peer_flow * (peer) = (replica)->flow.peers;                                    \
	     (peer) < (replica)->flow.peers + MEMBERS_MAX; (peer)++)

uint64_t flow_heartbeat_ms(const struct replica *replica)
{
	return replica->options.election_ms / 10;
}

static struct peer_flow *place_of(struct replica *replica, raft_id id)
{
	EACH_PEER (peer, replica)
		if (peer->id == id)
			return peer;
	return NULL;
}

struct peer_flow *flow_find(struct replica *replica, raft_id id)
{
	return replica_leads(replica) && members_find(&replica->log.members, id)
		       ? place_of(replica, id)
		       : NULL;
}

static void probe(struct peer_flow *peer, raft_index next)
{
	peer->state = FLOW_PROBING;
	peer->next = next;
	peer->sent_ms = 0;
}

static void follow_members(struct replica *replica, raft_index next)
{
	const struct raft_configuration *members = &replica->log.members;

	EACH_PEER (peer, replica)
		if (!members_find(members, peer->id))
			peer->id = 0;
	for (const struct raft_server *it = members->servers; it < members->servers + members->n;
	     it++)
		if (it->id != replica_id(replica) && !place_of(replica, it->id) &&
		    place_of(replica, 0))
			*place_of(replica, 0) = (struct peer_flow){it->id, .next = next,
								   .heard_ms = replica->now_ms};
}

/* The core may have added an entry as it won, which nobody else can have yet. */
void flow_begin(struct replica *replica)
{
	memset(replica->flow.peers, 0, sizeof(replica->flow.peers));
	follow_members(replica, replica->stored + 1);
}

static struct raft_message message_for(struct replica *replica, struct peer_flow *peer,
				       enum raft_message_type type)
{
	peer->sent_ms = replica->now_ms;
	return (struct raft_message){type, peer->id,
				     members_find(&replica->log.members, peer->id)->address};
}

static void send_entries(struct replica *replica, struct peer_flow *peer, raft_index after,
			 unsigned count)
{
	struct raft_message message = message_for(replica, peer, RAFT_APPEND_ENTRIES);

	message.append_entries =
		(struct raft_append_entries){.term = replica_term(replica),
					     after,
					     memory_log_term(&replica->log, after),
					     replica->committed,
					     memory_log_entry(&replica->log, after + 1),
					     count};
	peer->told_commit = MIN_OF(replica->committed, after + count);
	replica_send(replica, &message, NULL);
}

static void fill_window(struct replica *replica, struct peer_flow *peer)
{
	const struct memory_log *log = &replica->log;

	while (peer->next <= memory_log_last(log) &&
	       memory_log_cost(log, peer->confirmed, peer->next - 1) < WINDOW_BYTES) {
		raft_index after = peer->next - 1;

		while (peer->next <= memory_log_last(log) &&
		       memory_log_cost(log, after, peer->next - 1) < MESSAGE_BYTES)
			peer->next++;
		send_entries(replica, peer, after, (unsigned)(peer->next - 1 - after));
	}
}

/* A state that began from a backup is in no log, so a node that has nothing starts from a snapshot.
 */
static bool needs_snapshot(const struct memory_log *log, const struct peer_flow *peer)
{
	return log->snapshot.index && !memory_log_term(log, peer->next - 1);
}

static void advance_peer(struct replica *replica, struct peer_flow *peer)
{
	const struct memory_log *log = &replica->log;
	bool is_due = replica->now_ms - peer->sent_ms >= flow_heartbeat_ms(replica);

	if (peer->state == FLOW_INSTALLING &&
	    replica->now_ms - peer->snapshot_ms >= SNAPSHOT_SILENCE_MS)
		probe(peer, memory_log_last(log) + 1);
	if (peer->state <= FLOW_SENDING && needs_snapshot(log, peer)) {
		/* One that is away is asked first, since it may have more than is known. */
		if (flow_is_in_touch(replica, peer)) {
			peer->state = FLOW_READING;
			storage_get_snapshot(&replica->storage, peer->id);
		} else {
			probe(peer, memory_log_last(log) + 1);
		}
	}
	if (peer->state == FLOW_SENDING)
		fill_window(replica, peer);
	is_due &= peer->sent_ms != replica->now_ms;
	if (peer->state > FLOW_SENDING && is_due)
		send_entries(replica, peer, log->snapshot.index, 0);
	/* An idle follower would learn of a commit only at the next heartbeat, so it gets one now.
	 */
	else if (is_due || (peer->state == FLOW_SENDING &&
			    peer->told_commit < MIN_OF(replica->committed, peer->next - 1)))
		send_entries(replica, peer, peer->next - 1, 0);
}

void flow_advance(struct replica *replica)
{
	if (!replica_leads(replica) || replica->paused)
		return;
	follow_members(replica, memory_log_last(&replica->log) + 1);
	EACH_PEER (peer, replica)
		if (peer->id)
			advance_peer(replica, peer);
}

void flow_send_snapshot(struct replica *replica, raft_id id, struct stored_snapshot *snapshot)
{
	struct peer_flow *peer = flow_find(replica, id);

	if (!peer || peer->state != FLOW_READING)
		return;
	/* After a failure it waits out the silence, by when a new snapshot has replaced the bad
	 * one. */
	peer->state = FLOW_INSTALLING;
	peer->snapshot_ms = replica->now_ms;
	peer->next = (snapshot->index ? snapshot->index : replica->log.snapshot.index) + 1;
	if (!snapshot->index)
		return;

	struct raft_message message = message_for(replica, peer, RAFT_INSTALL_SNAPSHOT);
	message.install_snapshot =
		(struct raft_install_snapshot){.term = replica_term(replica),
					       snapshot->index,
					       snapshot->term,
					       .conf_index = snapshot->configuration_index,
					       {snapshot->image.data, snapshot->image.len}};
	raft_wire_read_configuration(&message.install_snapshot.conf,
				     reader_of_buf(&snapshot->configuration));
	replica_send(replica, &message, &snapshot->image);
	raft_configuration_close(&message.install_snapshot.conf);
}

static void note_regression(struct replica *replica, struct peer_flow *peer, raft_index left)
{
	const char *address = members_find(&replica->log.members, peer->id)->address;

	/* A node that has put a damaged log aside has nothing, and has said so itself. */
	if (left) {
		replica->flow.regressions++;
		log_error("%.*s had confirmed entry %llu and now ends at %llu: its data was put "
			  "back from a "
			  "copy, or its disk loses synced writes. Either can lose acknowledged "
			  "writes",
			  (int)strcspn(address, "@"), address, peer->confirmed, left);
	}
	peer->confirmed = 0;
}

static void take_rejection(struct replica *replica, struct peer_flow *peer,
			   const struct raft_append_entries_result *result)
{
	/* Heartbeats that left before a snapshot are rejected, and say nothing about it. */
	if (peer->state > FLOW_SENDING)
		return;
	if (result->rejected <= peer->confirmed && result->last_log_index < peer->confirmed)
		note_regression(replica, peer, result->last_log_index);

	raft_index next =
		MAX_OF(MIN_OF(result->rejected, result->last_log_index + 1), peer->confirmed + 1);
	if (result->rejected > peer->confirmed && next < peer->next)
		probe(peer, next);
}

static void take_success(struct replica *replica, struct peer_flow *peer, raft_index index)
{
	peer->confirmed = MAX_OF(peer->confirmed, index);
	if (!index && peer->state == FLOW_INSTALLING)
		peer->snapshot_ms = replica->now_ms;
	if (peer->state != FLOW_READING && index + 1 >= peer->next)
		peer->state = FLOW_SENDING;
	if (peer->state == FLOW_SENDING)
		peer->next = MAX_OF(peer->next, peer->confirmed + 1);
}

void flow_receive(struct replica *replica, struct raft_message *message)
{
	struct raft_append_entries_result *result = &message->append_entries_result;
	struct peer_flow *peer = flow_find(replica, message->server_id);

	if (!peer || result->term < replica_term(replica))
		return;
	peer->heard_ms = replica->now_ms;
	if (result->term == replica_term(replica) && result->rejected) {
		take_rejection(replica, peer, result);
		return;
	}
	if (result->term == replica_term(replica))
		take_success(replica, peer,
			     MIN_OF(result->last_log_index, memory_log_last(&replica->log)));

	struct raft_update update = core_receive(&replica->core, message);
	replica_take(replica, &update);
}

/* Asking at the log's end finds out how much did arrive. */
void flow_restart(struct replica *replica, raft_id id)
{
	struct peer_flow *peer = flow_find(replica, id);

	if (peer && peer->state != FLOW_PROBING)
		probe(peer, memory_log_last(&replica->log) + 1);
}

void flow_note_leaving(struct replica *replica, raft_id id)
{
	struct peer_flow *peer = flow_find(replica, id);

	if (peer)
		peer->snapshot_ms = replica->now_ms;
}

void flow_excuse(struct replica *replica, uint64_t ms)
{
	EACH_PEER (peer, replica)
		peer->heard_ms = MIN_OF(peer->heard_ms + ms, replica->now_ms);
}

bool flow_is_in_touch(const struct replica *replica, const struct peer_flow *peer)
{
	return replica->now_ms - peer->heard_ms < elections_patience_ms(replica);
}

bool flow_has_quorum(struct replica *replica)
{
	const struct raft_configuration *members = &replica->log.members;
	unsigned heard = 1;

	EACH_PEER (peer, replica)
		heard += members_votes(members, peer->id) && flow_is_in_touch(replica, peer);
	return heard > members_other_voters(members, 0, NULL) / 2;
}

raft_index flow_oldest_needed(struct replica *replica, raft_index index)
{
	raft_index oldest = index + 1;

	EACH_PEER (peer, replica) {
		raft_index has = peer->state == FLOW_INSTALLING ? peer->next - 1 : peer->confirmed;

		if (flow_find(replica, peer->id) &&
		    (peer->state == FLOW_SENDING || peer->state == FLOW_INSTALLING) &&
		    memory_log_cost(&replica->log, has, index) < KEPT_BYTES_MAX)
			oldest = MIN_OF(oldest, has + 1);
	}
	return oldest;
}
