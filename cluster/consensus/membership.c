#include "cluster/consensus/membership.h"

#include "cluster/consensus/mesh.h"
#include "cluster/consensus/snapshots.h"
#include "common/log.h"

#define VERDICT(verdict, detail, ...) (error_format(detail, __VA_ARGS__), (verdict))

#define PROMOTEE_SILENCE_MS 3000

/* The member with that name or, if given, that address. */
static const struct raft_server *find_named(const struct consensus *consensus, const char *name,
					    const struct host_port *at)
{
	const struct raft_configuration *configuration = &consensus->raft->configuration;
	struct peer_address address;

	for (unsigned i = 0; i < configuration->n; i++)
		if (peer_address_parse(&address, configuration->servers[i].address) &&
		    (strcmp(address.name, name) == 0 || (at && host_port_equal(&address.at, at))))
			return &configuration->servers[i];
	return NULL;
}

static bool is_healthy(const struct consensus *consensus, const struct neighbour *neighbour)
{
	return neighbour->voter && mesh_linked(neighbour) && neighbour->stored_index &&
	       consensus_now(consensus) - neighbour->heard_ms <
		       consensus_patience_ms(&consensus->options);
}

/* A new leader refuses nothing for a voter's silence until that voter has had time to answer. */
static enum verdict refuse_or_wait(const struct consensus *consensus)
{
	for (size_t i = 0; i < MEMBERS_MAX; i++) {
		const struct neighbour *it = &consensus->neighbours[i];

		if (it->voter && !is_healthy(consensus, it) &&
		    consensus_now(consensus) - it->heard_ms <
			    consensus_patience_ms(&consensus->options))
			return VERDICT_WAIT;
	}
	return VERDICT_REFUSED;
}

static bool is_busy(const struct consensus *consensus)
{
	return !guard_leading(consensus->guard) || consensus->guard->paused ||
	       consensus->membership.changing || consensus->membership.successor ||
	       consensus->raft->configuration_uncommitted_index;
}

static void changed(struct raft_change *change, int status)
{
	((struct consensus *)change->data)->membership.changing = false;
	if (status != 0)
		log_warn("a change of membership failed: %s", raft_strerror(status));
}

static struct raft_change *next_change(struct consensus *consensus)
{
	consensus->membership.change.data = consensus;
	return &consensus->membership.change;
}

static enum verdict started(struct consensus *consensus, int status, struct error *detail)
{
	consensus->membership.changing = status == 0;
	return VERDICT(VERDICT_WAIT, detail, "%s", status ? raft_strerror(status) : "under way");
}

static enum verdict add_member(struct consensus *consensus, const struct hello *hello,
			       struct error *detail)
{
	struct peer_address own, joiner;

	peer_address_parse(&own, consensus->raft->address);
	peer_address_parse(&joiner, hello->address);
	const struct raft_server *clash = find_named(consensus, joiner.name, &joiner.at);
	if (clash)
		return VERDICT(VERDICT_REFUSED, detail,
			       "the member %s has this name or address; if this node replaces it, "
			       "first run 'cdcctl node remove %.*s'",
			       clash->address, (int)strcspn(clash->address, "@"), clash->address);
	if (consensus->raft->configuration.n == MEMBERS_MAX)
		return VERDICT(VERDICT_REFUSED, detail, "a cluster has at most %d nodes",
			       MEMBERS_MAX);
	if (hello->level < consensus->level)
		return VERDICT(VERDICT_REFUSED, detail,
			       "the cluster is at feature level %u; upgrade cdcd on this node",
			       consensus->level);
	if (!own.at.name[0] && !joiner.at.name[0] &&
	    ip_is_loopback(&own.at.endpoint.ip) != ip_is_loopback(&joiner.at.endpoint.ip))
		return VERDICT(VERDICT_REFUSED, detail,
			       "%s and %s could not reach each other; give both a --peer-listen "
			       "address off loopback",
			       consensus->raft->address, hello->address);
	log_info("adding the node %s", hello->address);
	return started(consensus,
		       raft_add(consensus->raft, next_change(consensus), hello->from,
				hello->address, changed),
		       detail);
}

static enum verdict admit(struct consensus *consensus, const struct hello *hello,
			  struct error *detail)
{
	const struct raft_server *server =
		libraft_server(&consensus->raft->configuration, hello->from);
	uint64_t leader = consensus_leader(consensus);
	const struct neighbour *other = leader ? mesh_find(consensus, leader) : NULL;

	if (other)
		return VERDICT(VERDICT_REDIRECT, detail, "%s", other->raft_address);
	/* A restored state is not in the log, so a new node must be sent a snapshot. */
	if (is_busy(consensus) || !consensus->level ||
	    (consensus->snapshots.required && !snapshots_exist(consensus)))
		return VERDICT(VERDICT_WAIT, detail, "%s",
			       leader ? "the cluster is busy with a change" : "there is no leader");
	if (!server)
		return add_member(consensus, hello, detail);
	if (strcmp(server->address, hello->address) != 0)
		return VERDICT(
			VERDICT_REFUSED, detail,
			"this node began to join as %s; keep that name and address, or remove "
			"that member first",
			server->address);
	if (server->role == RAFT_VOTER)
		return VERDICT(VERDICT_DONE, detail, "joined");
	if (!mesh_linked(mesh_find(consensus, hello->from)))
		return VERDICT(VERDICT_WAIT, detail, "the leader cannot reach %s", hello->address);
	return started(consensus,
		       raft_assign(consensus->raft, next_change(consensus), hello->from, RAFT_VOTER,
				   changed),
		       detail);
}

static void join_link_down(struct link *link, bool wrong_key)
{
}

void membership_admit(struct consensus *consensus, struct link *link, const struct hello *hello)
{
	static const struct link_handler until_closed = {.down = join_link_down};
	struct error detail;
	uint8_t verdict = (uint8_t)admit(consensus, hello, &detail);

	link->handler = &until_closed;
	link_send_frame(link, FRAME_VERDICT, reader_of(&verdict, 1),
			reader_of(detail.text, strlen(detail.text) + 1));
}

/* To the named node, or to the one that is furthest ahead. */
static enum verdict hand_over(struct consensus *consensus, const struct raft_server *named,
			      struct error *detail)
{
	const struct neighbour *best = NULL;

	for (size_t i = 0; i < MEMBERS_MAX; i++) {
		const struct neighbour *it = &consensus->neighbours[i];

		if (is_healthy(consensus, it) && (!named || it->id == named->id) &&
		    (!best || it->stored_index > best->stored_index))
			best = it;
	}
	if (!best)
		return VERDICT(refuse_or_wait(consensus), detail,
			       "%s is no voter in touch with the leader",
			       named ? named->address : "there");
	consensus->membership.successor = best->id;
	consensus->membership.successor_ms = consensus_now(consensus);
	return VERDICT(VERDICT_WAIT, detail, "handing over to %s", best->address.name);
}

static enum verdict remove_member(struct consensus *consensus, const struct raft_server *server,
				  struct error *detail)
{
	size_t voters = server->id != consensus->raft->id, healthy = voters;

	for (size_t i = 0; i < MEMBERS_MAX; i++) {
		const struct neighbour *it = &consensus->neighbours[i];

		voters += it->voter && it->id != server->id;
		healthy += is_healthy(consensus, it) && it->id != server->id;
	}
	if (healthy <= voters / 2)
		return VERDICT(
			refuse_or_wait(consensus), detail,
			"without %s, %zu of %zu voters would be in touch, which is no quorum",
			server->address, healthy, voters);
	/* A leader that removed itself would cost an election. */
	if (server->id == consensus->raft->id)
		return hand_over(consensus, NULL, detail);
	log_info("removing the node %s", server->address);
	return started(consensus,
		       raft_remove(consensus->raft, next_change(consensus), server->id, changed),
		       detail);
}

static enum verdict decide(struct consensus *consensus, enum topic topic, const char *name,
			   struct error *detail)
{
	const struct raft_server *server = name ? find_named(consensus, name, NULL) : NULL;

	if (is_busy(consensus))
		return VERDICT(VERDICT_WAIT, detail, "the leader is busy with another change");
	if (!server && (name || topic == TOPIC_REMOVE))
		return VERDICT(VERDICT_UNKNOWN, detail, "the cluster has no such node");
	if (topic == TOPIC_REMOVE)
		return remove_member(consensus, server, detail);
	if (server && server->id == consensus->raft->id)
		return VERDICT(VERDICT_DONE, detail, "%s leads", name);
	return hand_over(consensus, server, detail);
}

void membership_answer(struct consensus *consensus, struct reader question, struct buf *reply)
{
	enum topic topic = reader_u8(&question);
	json_t *request = json_loadb((const char *)question.at, question.left, 0, NULL);
	struct error detail;
	enum verdict verdict = decide(consensus, topic,
				      json_string_value(json_object_get(request, "name")), &detail);
	json_t *answer =
		json_pack("{si so}", "verdict", verdict, "detail", json_of_text(detail.text));

	json_write(reply, answer);
	json_decref(answer);
	json_decref(request);
}

static void transferred(struct raft_transfer *transfer)
{
	struct consensus *consensus = transfer->data;

	consensus->membership.transferring = false;
	consensus->membership.successor = 0;
}

/* A new node may take any time to catch up. One that has died must not block other changes. */
static void watch_promotion(struct consensus *consensus)
{
	struct raft *raft = consensus->raft;
	uint64_t id = raft_state(raft) == RAFT_LEADER ? raft->leader_state.promotee_id : 0;
	const struct neighbour *promotee = id ? mesh_find(consensus, id) : NULL;
	bool silent = promotee &&
		      consensus_now(consensus) -
				      MAX_OF(promotee->heard_ms, raft->leader_state.round_start) >
			      PROMOTEE_SILENCE_MS;

	raft_set_max_catch_up_round_duration(raft, silent ? 0 : UINT_MAX);
}

void membership_pump(struct consensus *consensus)
{
	uint64_t id = consensus->membership.successor;

	watch_promotion(consensus);
	if (!id || consensus->membership.transferring)
		return;
	const struct neighbour *successor = mesh_find(consensus, id);
	if (!successor || !guard_leading(consensus->guard) ||
	    consensus_now(consensus) - consensus->membership.successor_ms >
		    consensus_patience_ms(&consensus->options)) {
		consensus->membership.successor = 0;
		return;
	}
	/* libraft would not wait for the successor's disk. */
	if (consensus->commits.in_flight ||
	    successor->stored_index < raft_last_index(consensus->raft))
		return;
	/* It also touches a request after the callback, so each is left alone for a while. */
	struct raft_transfer *request =
		&consensus->membership.transfers[consensus->membership.transfer_count++ %
						 ARRAY_LEN(consensus->membership.transfers)];
	log_info("handing leadership to %s", successor->address.name);
	request->data = consensus;
	consensus->membership.transferring = true;
	if (raft_transfer(consensus->raft, request, id, transferred) != 0)
		transferred(request);
}
