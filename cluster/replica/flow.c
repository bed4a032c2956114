#include "cluster/replica/flow.h"

#define MESSAGE_BYTES (256 * KIB)
#define WINDOW_BYTES MIB
#define KEPT_BYTES_MAX (64 * MIB)
/* Added to each entry's size, which bounds their number too. */
#define ENTRY_COST 256

/* libraft's values for raft_progress.state. */
enum {
	PROBE,
	PIPELINE,
	SNAPSHOT
};

static struct raft_progress *progress_of(struct raft *raft, raft_id id)
{
	const struct raft_server *server = libraft_server(&raft->configuration, id);

	if (raft_state(raft) != RAFT_LEADER || !server || id == raft->id)
		return NULL;
	return &raft->leader_state.progress[server - raft->configuration.servers];
}

/* For a member. */
static struct flow_peer *peer_of(struct flow *flow, struct raft *raft, raft_id id)
{
	struct flow_peer *vacant = flow->peers;

	if (flow->term != raft->current_term)
		memset(flow->peers, 0, sizeof(flow->peers));
	flow->term = raft->current_term;
	for (struct flow_peer *it = flow->peers; it < flow->peers + FLOW_PEERS; it++)
		if (it->id == id)
			return it;
	while (vacant < flow->peers + FLOW_PEERS - 1 && progress_of(raft, vacant->id))
		vacant++;
	*vacant = (struct flow_peer){.id = id};
	return vacant;
}

static size_t cost_of(const struct raft_entry *entry)
{
	return ENTRY_COST + (entry ? entry->buf.len : 0);
}

static size_t room_after(struct raft *raft, raft_index confirmed, raft_index sent)
{
	size_t used = 0;

	for (raft_index index = sent; index > confirmed && used < WINDOW_BYTES; index--)
		used += cost_of(libraft_entry(raft, index));
	return MIN_OF(WINDOW_BYTES - MIN_OF(used, WINDOW_BYTES), MESSAGE_BYTES);
}

void flow_trim(struct flow *flow, struct raft *raft, struct raft_message *message)
{
	const struct raft_progress *progress = progress_of(raft, message->server_id);
	struct raft_append_entries *append = &message->append_entries;
	unsigned count = 0;

	if (!progress || !append->n_entries)
		return;
	struct flow_peer *peer = peer_of(flow, raft, message->server_id);
	if (progress->state == PIPELINE && peer->resume_at) {
		/* libraft has gone on from what it believes it sent, so this is only a heartbeat.
		 */
		append->prev_log_index = peer->resume_at - 1;
		append->prev_log_term = libraft_term_of(raft, append->prev_log_index);
	} else if (progress->state == PIPELINE) {
		size_t room = room_after(raft, peer->confirmed, append->prev_log_index);

		for (size_t used = 0; count < append->n_entries && used < room; count++)
			used += cost_of(&append->entries[count]);
		peer->resume_at =
			count < append->n_entries ? append->prev_log_index + count + 1 : 0;
	}
	append->n_entries = count;
}

static void probe_from(struct flow_peer *peer, struct raft_progress *progress, raft_index next)
{
	progress->state = PROBE;
	progress->next_index = next;
	progress->snapshot_index = 0;
	peer->resume_at = 0;
	peer->answered = false;
}

static void take_rejection(struct flow *flow, struct raft *raft, struct flow_peer *peer,
			   struct raft_progress *progress,
			   const struct raft_append_entries_result *result)
{
	raft_index next = MIN_OF(result->rejected, result->last_log_index + 1);

	/* libraft would take this for an old message, and never send the follower anything again.
	 */
	if (result->rejected <= peer->confirmed && result->last_log_index < peer->confirmed) {
		if (flow->regressed && result->last_log_index)
			flow->regressed(flow, peer->id, peer->confirmed, result->last_log_index);
		peer->confirmed = progress->match_index = 0;
	}
	if (result->rejected <= peer->confirmed)
		return;
	next = MAX_OF(next, peer->confirmed + 1);
	/* With nothing to go on from, libraft probes at the log's end; the answer may spare a
	 * snapshot. */
	if (progress->state == PROBE && next >= progress->next_index &&
	    (next == progress->next_index || libraft_entry(raft, progress->next_index - 1)))
		return;
	probe_from(peer, progress, next);
	progress->last_send = 0;
	flow->can_send = true;
}

void flow_take_result(struct flow *flow, struct raft *raft, struct raft_message *message)
{
	struct raft_append_entries_result *result = &message->append_entries_result;
	struct raft_progress *progress = progress_of(raft, message->server_id);

	if (!progress || result->term != raft->current_term)
		return;
	struct flow_peer *peer = peer_of(flow, raft, message->server_id);
	if (result->rejected) {
		/* Heartbeats that left before a snapshot are rejected, and say nothing about it. */
		if (progress->state != SNAPSHOT)
			take_rejection(flow, raft, peer, progress, result);
		result->rejected = result->last_log_index = 0;
		return;
	}
	if (result->last_log_index == 0)
		flow_extend_snapshot(raft, peer->id);
	peer->confirmed =
		MAX_OF(peer->confirmed, MIN_OF(result->last_log_index, raft_last_index(raft)));
	peer->answered = result->last_log_index >= peer->confirmed;
}

void flow_count_later(struct raft *raft, struct raft_message *message)
{
	struct raft_append_entries_result *result = &message->append_entries_result;
	struct raft_progress *progress = progress_of(raft, message->server_id);

	if (progress && progress->state != SNAPSHOT && result->term == raft->current_term)
		progress->match_index =
			MAX_OF(progress->match_index,
			       MIN_OF(result->last_log_index, raft_last_index(raft)));
	result->last_log_index = 0;
}

bool flow_settle(struct flow *flow, struct raft *raft)
{
	bool can_send = flow->can_send;

	flow->can_send = false;
	for (struct flow_peer *it = flow->peers; it < flow->peers + FLOW_PEERS; it++) {
		struct raft_progress *progress = it->id ? progress_of(raft, it->id) : NULL;

		if (!progress || flow->term != raft->current_term)
			continue;
		if (it->resume_at && progress->state == PIPELINE)
			progress->next_index = it->resume_at;
		if (it->answered && progress->state == PROBE &&
		    it->confirmed + 1 >= progress->next_index) {
			progress->state = PIPELINE;
			progress->next_index = it->confirmed + 1;
			can_send = true;
		}
		it->resume_at = 0;
		it->answered = false;
	}
	return can_send && raft_state(raft) == RAFT_LEADER;
}

void flow_restart(struct flow *flow, struct raft *raft, raft_id id)
{
	struct raft_progress *progress = progress_of(raft, id);

	if (!progress || progress->state == PROBE)
		return;
	/* Asking at the log's end finds out how much did arrive. */
	probe_from(peer_of(flow, raft, id), progress, raft_last_index(raft) + 1);
}

void flow_extend_snapshot(struct raft *raft, raft_id id)
{
	if (flow_sends_snapshot(raft, id))
		progress_of(raft, id)->snapshot_last_send = raft->io->time(raft->io);
}

bool flow_sends_snapshot(struct raft *raft, raft_id id)
{
	const struct raft_progress *progress = progress_of(raft, id);

	return progress && progress->state == SNAPSHOT;
}

unsigned flow_entries_needed(struct flow *flow, struct raft *raft, raft_index index)
{
	raft_index oldest = index, at = index;

	for (unsigned i = 0; i < raft->configuration.n; i++) {
		raft_id id = raft->configuration.servers[i].id;
		const struct raft_progress *progress = progress_of(raft, id);

		if (progress && progress->state != PROBE)
			oldest = MIN_OF(oldest, progress->state == SNAPSHOT
							? progress->snapshot_index
							: peer_of(flow, raft, id)->confirmed);
	}
	for (size_t used = 0; at >= oldest && libraft_entry(raft, at) && used < KEPT_BYTES_MAX;
	     at--)
		used += cost_of(libraft_entry(raft, at));
	return (unsigned)(index - at);
}
