#include "cluster/consensus/status.h"

#include "cluster/consensus/mesh.h"
#include "common/clock.h"

#define BEHIND_MS 2000

uint64_t status_leader(struct consensus *consensus)
{
	const struct replica *replica = &consensus->replica;

	return replica->paused || (replica_leads(replica) && !replica_is_established(replica))
		       ? 0
		       : replica_leader(replica);
}

static bool is_linked(struct consensus *consensus, uint64_t id)
{
	return id == consensus_id(consensus) || mesh_linked(mesh_find(consensus, id));
}

static void list_members(struct consensus *consensus, struct consensus_status *status)
{
	const struct raft_configuration *members = consensus_members(consensus);

	for (unsigned i = 0; i < members->n && i < MEMBERS_MAX; i++) {
		const struct raft_server *server = &members->servers[i];
		const struct peer_flow *peer = flow_find(&consensus->replica, server->id);
		struct member_status *member = &status->members[status->member_count++];

		member->id = server->id;
		member->voter = server->role == RAFT_VOTER;
		member->linked = is_linked(consensus, server->id);
		member->stored_index = peer ? peer->confirmed : status->last_index;
		member->silent_ms = peer ? consensus_now(consensus) - peer->heard_ms : 0;
		peer_address_parse(&member->address, server->address);
	}
}

static bool same_members(struct consensus *consensus, const struct consensus_status *told)
{
	const struct raft_configuration *members = consensus_members(consensus);

	if (members->n != told->member_count)
		return false;
	for (unsigned i = 0; i < members->n; i++)
		if ((members->servers[i].role == RAFT_VOTER) != told->members[i].voter ||
		    is_linked(consensus, members->servers[i].id) != told->members[i].linked)
			return false;
	return true;
}

/* Hearing a leader is not enough: the disk or the link may be too slow to follow it. */
static bool is_behind(struct consensus *consensus)
{
	const struct replica *replica = &consensus->replica;
	uint64_t now = consensus_now(consensus), commit = replica->applied;

	if (commit >= replica->follower.leader_commit || replica_leads(replica)) {
		consensus->status.goal = 0;
		consensus->status.fresh_ms = consensus->status.goal_ms = now;
	} else if (commit >= consensus->status.goal) {
		consensus->status.fresh_ms = consensus->status.goal_ms;
		consensus->status.goal = replica->follower.leader_commit;
		consensus->status.goal_ms = now;
	}
	return now - consensus->status.fresh_ms > BEHIND_MS + 2 * replica->storage.slow_ms;
}

void status_publish(struct consensus *consensus)
{
	struct consensus_status *told = &consensus->status.told;
	const struct replica *replica = &consensus->replica;
	uint64_t leader = status_leader(consensus), now = consensus_now(consensus);
	bool behind = is_behind(consensus);
	struct buf copy = {0};

	consensus->status.route += replica_term(replica) != told->term || leader != told->leader;
	if (consensus->status.route == told->route && same_members(consensus, told) &&
	    behind == told->behind && replica_is_healing(replica) == told->healing &&
	    now < consensus->status.told_ms + STATUS_MS)
		return;
	*told = (struct consensus_status){.leader = leader,
					  .term = replica_term(replica),
					  .route = consensus->status.route,
					  .posted_ms = clock_steady_ms(),
					  .last_index = memory_log_last(&replica->log),
					  .commit_index = replica->committed,
					  .snapshot_index = replica->log.snapshot.index,
					  .snapshots = consensus->snapshots.count,
					  .regressions = replica->flow.regressions,
					  .longest_silence_ms =
						  replica->elections.longest_silence_ms,
					  .misdialled = consensus->transport.links.misdialled,
					  .changing = replica_is_changing(replica),
					  .behind = behind,
					  .stalled = replica->stalled,
					  .healing = replica_is_healing(replica)};
	list_members(consensus, told);
	consensus->status.told_ms = now;
	buf_append(&copy, told, sizeof(*told));
	mailbox_post(consensus->service, MAIL_STATUS, 0, 0, &copy);
}
