#include "cluster/consensus/status.h"

#include "cluster/consensus/mesh.h"
#include "cluster/consensus/snapshots.h"
#include "common/clock.h"
#include "common/log.h"

#define BEHIND_MS 2000

static struct consensus *owner_of(struct guard *guard)
{
	return CONTAINER_OF(guard, struct consensus, replica.guard);
}

static void observe(struct guard *guard, const struct raft_message *message)
{
	struct consensus *consensus = owner_of(guard);
	const struct raft_append_entries_result *result = &message->append_entries_result;
	struct neighbour *neighbour = mesh_find(consensus, message->server_id);

	if (!neighbour)
		return;
	neighbour->heard_ms = consensus_now(consensus);
	if (message->type == RAFT_IO_APPEND_ENTRIES)
		neighbour->led_term = message->append_entries.term;
	if (message->type == RAFT_IO_APPEND_ENTRIES &&
	    neighbour->led_term >= consensus->raft->current_term)
		consensus->status.leader_commit = message->append_entries.leader_commit;
	if (message->type == RAFT_IO_APPEND_ENTRIES_RESULT &&
	    result->term == consensus->raft->current_term)
		neighbour->stored_index =
			result->rejected ? MIN_OF(neighbour->stored_index, result->last_log_index)
					 : MAX_OF(neighbour->stored_index, result->last_log_index);
}

static void regressed(struct flow *flow, raft_id id, raft_index confirmed, raft_index left)
{
	struct consensus *consensus = owner_of(CONTAINER_OF(flow, struct guard, flow));
	const struct neighbour *neighbour = mesh_find(consensus, id);

	consensus->status.regressions++;
	log_error("%s had confirmed entry %llu and now ends at %llu: its data was put back from a "
		  "copy, or its disk loses synced writes. Either can lose acknowledged writes",
		  neighbour ? neighbour->address.name : "a node", confirmed, left);
}

void status_init(struct consensus *consensus)
{
	consensus->guard->observe = observe;
	consensus->guard->flow.regressed = regressed;
}

uint64_t status_leader(struct consensus *consensus)
{
	uint64_t id = consensus_leader(consensus);

	if (!id || consensus->guard->paused)
		return 0;
	if (id == consensus->raft->id)
		return guard_leading(consensus->guard) ? id : 0;
	const struct neighbour *leader = mesh_find(consensus, id);
	if (!leader || leader->led_term != consensus->raft->current_term)
		return 0;
	return consensus_now(consensus) - leader->heard_ms <
			       2ULL * consensus_patience_ms(&consensus->options)
		       ? id
		       : 0;
}

static void list_members(struct consensus *consensus, struct consensus_status *status)
{
	const struct raft_configuration *configuration = &consensus->raft->configuration;

	for (unsigned i = 0; i < configuration->n && i < MEMBERS_MAX; i++) {
		const struct raft_server *server = &configuration->servers[i];
		const struct neighbour *neighbour = mesh_find(consensus, server->id);
		struct member_status *member = &status->members[status->member_count++];

		member->id = server->id;
		member->voter = server->role == RAFT_VOTER;
		member->linked = server->id == consensus->raft->id || mesh_linked(neighbour);
		member->stored_index = neighbour ? neighbour->stored_index : status->last_index;
		member->silent_ms = neighbour ? consensus_now(consensus) - neighbour->heard_ms : 0;
		peer_address_parse(&member->address, server->address);
	}
}

static bool same_members(const struct raft_configuration *configuration,
			 const struct consensus_status *told)
{
	if (configuration->n != told->member_count)
		return false;
	for (unsigned i = 0; i < configuration->n; i++)
		if ((configuration->servers[i].role == RAFT_VOTER) != told->members[i].voter)
			return false;
	return true;
}

/* Hearing a leader is not enough: the disk or the link may be too slow to follow it. */
static bool is_behind(struct consensus *consensus)
{
	uint64_t now = consensus_now(consensus), commit = consensus->raft->commit_index;

	if (commit >= consensus->status.leader_commit ||
	    raft_state(consensus->raft) == RAFT_LEADER) {
		consensus->status.goal = 0;
		consensus->status.fresh_ms = consensus->status.goal_ms = now;
	} else if (commit >= consensus->status.goal) {
		consensus->status.fresh_ms = consensus->status.goal_ms;
		consensus->status.goal = consensus->status.leader_commit;
		consensus->status.goal_ms = now;
	}
	return now - consensus->status.fresh_ms > BEHIND_MS;
}

static void follow_leadership(struct consensus *consensus, uint64_t leader)
{
	const struct consensus_status *told = &consensus->status.told;
	bool new_term = consensus->raft->current_term != told->term;

	for (size_t i = 0; i < MEMBERS_MAX; i++) {
		struct neighbour *it = &consensus->neighbours[i];

		if (new_term)
			it->stored_index = it->told_commit = 0;
		/* A new leader counts silence from now: as a follower it heard only the old one. */
		if (leader == consensus->raft->id && told->leader != leader)
			it->heard_ms = consensus_now(consensus);
	}
	consensus->status.route += new_term || leader != told->leader;
}

void status_publish(struct consensus *consensus)
{
	struct consensus_status *told = &consensus->status.told;
	const struct replica *replica = &consensus->replica;
	struct raft *raft = consensus->raft;
	uint64_t leader = status_leader(consensus), now = consensus_now(consensus);
	bool behind = is_behind(consensus);
	struct buf copy = {0};

	follow_leadership(consensus, leader);
	if (consensus->status.route == told->route && same_members(&raft->configuration, told) &&
	    behind == told->behind && replica_is_healing(replica) == told->healing &&
	    now < consensus->status.told_ms + STATUS_MS)
		return;
	*told = (struct consensus_status){.leader = leader,
					  .term = raft->current_term,
					  .route = consensus->status.route,
					  .posted_ms = clock_steady_ms(),
					  .last_index = raft_last_index(raft),
					  .commit_index = raft->commit_index,
					  .snapshots = consensus->snapshots.count,
					  .regressions = consensus->status.regressions,
					  .longest_silence_ms =
						  consensus->failover.longest_silence_ms,
					  .misdialled = consensus->transport.links.misdialled,
					  .changing = raft->configuration_uncommitted_index != 0,
					  .behind = behind,
					  .stalled = replica->stalled,
					  .healing = replica_is_healing(replica),
					  .wants_snapshot = snapshots_are_due(consensus)};
	list_members(consensus, told);
	consensus->status.told_ms = now;
	buf_append(&copy, told, sizeof(*told));
	mailbox_post(consensus->service, MAIL_STATUS, 0, 0, &copy);
}
