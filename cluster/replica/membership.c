#include "cluster/replica/membership.h"

#include "cluster/replica/replica.h"
#include "common/log.h"

/* A new node becomes a voter when it lacks no more than this. */
#define CAUGHT_UP_BYTES (64 * KIB)

#define EACH_MEMBER(it, replica)                                                                   \
	for (const struct raft_server *(it) = (replica)->log.members.servers;                      \
	     (it) < (replica)->log.members.servers + (replica)->log.members.n; (it)++)

/* The member with that name or, if given, that address. */
static const struct raft_server *find_named(const struct replica *replica, const char *name,
					    const struct host_port *at)
{
	struct peer_address address;

	EACH_MEMBER (it, replica)
		if (peer_address_parse(&address, it->address) &&
		    (strcmp(address.name, name) == 0 || (at && host_port_equal(&address.at, at))))
			return it;
	return NULL;
}

static int name_len(const char *address)
{
	return (int)strcspn(address, "@");
}

/* NULL unless it is another voter that answers. */
static const struct peer_flow *find_healthy(struct replica *replica,
					    const struct raft_server *server)
{
	const struct peer_flow *peer = flow_find(replica, server->id);

	return peer && server->role == RAFT_VOTER && peer->confirmed &&
			       flow_is_in_touch(replica, peer) &&
			       replica->host->is_linked(replica, peer->id)
		       ? peer
		       : NULL;
}

/* A new leader refuses nothing for a voter's silence until that voter has had time to answer. */
static enum verdict refuse_or_wait(struct replica *replica)
{
	EACH_MEMBER (it, replica) {
		const struct peer_flow *peer = flow_find(replica, it->id);

		if (peer && it->role == RAFT_VOTER && !find_healthy(replica, it) &&
		    flow_is_in_touch(replica, peer))
			return VERDICT_WAIT;
	}
	return VERDICT_REFUSED;
}

static bool is_busy(const struct replica *replica)
{
	return !replica_is_established(replica) || replica->paused ||
	       replica->membership.successor || replica_is_changing(replica);
}

/* Takes members. */
static enum verdict change_to(struct replica *replica, struct raft_configuration members,
			      struct error *detail)
{
	struct buf bytes = {0};

	raft_wire_write_configuration(&bytes, &members);
	replica_submit(replica, RAFT_CHANGE, reader_of_buf(&bytes));
	raft_configuration_close(&members);
	buf_free(&bytes);
	return VERDICT(VERDICT_WAIT, detail, "under way");
}

static enum verdict add_member(struct replica *replica, raft_id id, const char *address,
			       struct error *detail)
{
	struct peer_address own, joiner;

	peer_address_parse(&own, replica->options.address);
	peer_address_parse(&joiner, address);
	const struct raft_server *clash = find_named(replica, joiner.name, &joiner.at);
	if (clash)
		return VERDICT(VERDICT_REFUSED, detail,
			       "the member %s has this name or address; if this node replaces it, "
			       "first run 'cdcctl node remove %.*s'",
			       clash->address, name_len(clash->address), clash->address);
	if (replica->log.members.n == MEMBERS_MAX)
		return VERDICT(VERDICT_REFUSED, detail, "a cluster has at most %d nodes",
			       MEMBERS_MAX);
	if (!own.at.name[0] && !joiner.at.name[0] &&
	    ip_is_loopback(&own.at.endpoint.ip) != ip_is_loopback(&joiner.at.endpoint.ip))
		return VERDICT(VERDICT_REFUSED, detail,
			       "%s and %s could not reach each other; give both a --peer-listen "
			       "address off loopback",
			       replica->options.address, address);
	log_info("adding the node %s", address);

	struct raft_configuration members = members_without(&replica->log.members, 0);
	members_add(&members, id, address, RAFT_SPARE);
	return change_to(replica, members, detail);
}

static enum verdict promote(struct replica *replica, raft_id id, struct error *detail)
{
	const struct peer_flow *peer = flow_find(replica, id);
	const struct memory_log *log = &replica->log;

	if (!peer || !flow_is_in_touch(replica, peer) || peer->confirmed < log->members_index ||
	    peer->state != FLOW_SENDING ||
	    memory_log_cost(log, peer->confirmed, replica->committed) > CAUGHT_UP_BYTES)
		return VERDICT(VERDICT_WAIT, detail, "this node is catching up");

	struct raft_configuration members = members_without(&log->members, 0);
	members_find(&members, id)->role = RAFT_VOTER;
	return change_to(replica, members, detail);
}

enum verdict membership_admit(struct replica *replica, uint64_t id, const char *address,
			      struct error *detail)
{
	const struct raft_server *server = members_find(&replica->log.members, id);

	if (is_busy(replica))
		return VERDICT(VERDICT_WAIT, detail, "%s",
			       replica_leader(replica) ? "the cluster is busy with a change"
						       : "there is no leader");
	if (!server)
		return add_member(replica, id, address, detail);
	if (strcmp(server->address, address) != 0)
		return VERDICT(
			VERDICT_REFUSED, detail,
			"this node began to join as %s; keep that name and address, or remove "
			"that member first",
			server->address);
	if (server->role == RAFT_VOTER)
		return VERDICT(VERDICT_DONE, detail, "joined");
	if (!replica->host->is_linked(replica, id))
		return VERDICT(VERDICT_WAIT, detail, "the leader cannot reach %s", address);
	return promote(replica, id, detail);
}

/* To the named node, or to the one that is furthest ahead. */
static enum verdict hand_over(struct replica *replica, const struct raft_server *named,
			      struct error *detail)
{
	const struct peer_flow *best = NULL;

	EACH_MEMBER (it, replica) {
		const struct peer_flow *peer = find_healthy(replica, it);

		if (peer && (!named || it == named) && (!best || peer->confirmed > best->confirmed))
			best = peer;
	}
	if (!best)
		return VERDICT(refuse_or_wait(replica), detail,
			       "%s is no voter in touch with the leader",
			       named ? named->address : "there");
	replica->membership = (struct membership){best->id, replica->now_ms};

	const char *address = members_find(&replica->log.members, best->id)->address;
	return VERDICT(VERDICT_WAIT, detail, "handing over to %.*s", name_len(address), address);
}

static enum verdict remove_member(struct replica *replica, const struct raft_server *server,
				  struct error *detail)
{
	size_t voters = members_other_voters(&replica->log.members, server->id, NULL);
	size_t healthy = server->id != replica_id(replica);

	EACH_MEMBER (it, replica)
		healthy += it != server && find_healthy(replica, it);
	if (healthy <= voters / 2)
		return VERDICT(
			refuse_or_wait(replica), detail,
			"without %s, %zu of %zu voters would be in touch, which is no quorum",
			server->address, healthy, voters);
	/* A leader that removed itself would cost an election. */
	if (server->id == replica_id(replica))
		return hand_over(replica, NULL, detail);
	log_info("removing the node %s", server->address);
	return change_to(replica, members_without(&replica->log.members, server->id), detail);
}

enum verdict membership_decide(struct replica *replica, enum topic topic, const char *name,
			       struct error *detail)
{
	const struct raft_server *server = name ? find_named(replica, name, NULL) : NULL;

	if (is_busy(replica))
		return VERDICT(VERDICT_WAIT, detail, "the leader is busy with another change");
	if (!server && (name || topic == TOPIC_REMOVE))
		return VERDICT(VERDICT_UNKNOWN, detail, "the cluster has no such node");
	if (topic == TOPIC_REMOVE)
		return remove_member(replica, server, detail);
	if (server && server->id == replica_id(replica))
		return VERDICT(VERDICT_DONE, detail, "%s leads", name);
	return hand_over(replica, server, detail);
}

void membership_advance(struct replica *replica)
{
	struct membership *it = &replica->membership;
	const struct peer_flow *successor = flow_find(replica, it->successor);
	raft_index last = memory_log_last(&replica->log);

	/* No command is taken meanwhile, so it must not last. The successor has its disk to wait
	 * for. */
	if (!successor || replica->now_ms - it->successor_ms >
				  elections_patience_ms(replica) + 2 * replica->storage.slow_ms) {
		it->successor = 0;
		return;
	}
	if (it->told || replica->applied < last || successor->confirmed < last)
		return;

	const char *address = members_find(&replica->log.members, it->successor)->address;
	log_info("handing leadership to %.*s", name_len(address), address);
	*it = (struct membership){it->successor, replica->now_ms, true};
	replica_send(replica,
		     &(struct raft_message){RAFT_TIMEOUT_NOW, it->successor, address,
					    .timeout_now = {.term = replica_term(replica),
							    last,
							    replica_term(replica)}},
		     NULL);
}
