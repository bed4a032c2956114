#include "cluster/consensus/mesh.h"

#include "cluster/consensus/status.h"
#include "cluster/consensus/verdicts.h"
#include "common/bytes.h"
#include "common/log.h"
#include "common/text.h"

#define DISMISS_MS 250
#define SILENCE_MS 3000
#define BACKLOG_MAX (4 * COMMAND_MAX)

/* A mesh link that another node dialled. */
struct caller {
	struct consensus *consensus;
	struct link *link;
	uint64_t id;
	uint64_t dismiss_ms;
	struct list entry;
};

struct neighbour *mesh_find(struct consensus *consensus, uint64_t id)
{
	for (size_t i = 0; i < MEMBERS_MAX; i++)
		if (consensus->neighbours[i].id == id)
			return &consensus->neighbours[i];
	return NULL;
}

bool mesh_linked(const struct neighbour *neighbour)
{
	return neighbour && neighbour->link && neighbour->link->established;
}

static bool send_frame(struct consensus *consensus, uint64_t to, enum frame_type type,
		       const uint64_t *ticket, const struct buf *body)
{
	struct neighbour *neighbour = to ? mesh_find(consensus, to) : NULL;
	uint8_t head[8];

	if (!mesh_linked(neighbour) || link_backlog(neighbour->link) > BACKLOG_MAX)
		return false;
	put64(head, ticket ? *ticket : 0);
	link_send_frame(neighbour->link, (uint8_t)type, reader_of(head, ticket ? sizeof(head) : 0),
			reader_of_buf(body));
	return true;
}

static void answer(struct consensus *consensus, uint64_t to, uint64_t ticket, struct buf *body)
{
	if (to == consensus_id(consensus))
		mailbox_post(consensus->service, MAIL_ANSWER, to, ticket, body);
	else
		send_frame(consensus, to, FRAME_ANSWER, &ticket, body);
}

static void take_question(struct consensus *consensus, uint64_t from, uint64_t ticket,
			  struct buf *question)
{
	struct buf reply = {0};

	if (question->len == 0 || question->data[0] >= TOPIC_SERVICE) {
		mailbox_post(consensus->service, MAIL_QUESTION, from, ticket, question);
		return;
	}
	verdicts_for_member(consensus, reader_of_buf(question), &reply);
	answer(consensus, from, ticket, &reply);
	buf_free(&reply);
}

void mesh_route(struct consensus *consensus, struct mail *mail)
{
	uint64_t self = consensus_id(consensus);

	if (mail->type == MAIL_PROPOSE && consensus_leader(consensus) == self)
		commits_offer(&consensus->replica, &mail->data);
	else if (mail->type == MAIL_PROPOSE)
		send_frame(consensus, consensus_leader(consensus), FRAME_PROPOSE, NULL,
			   &mail->data);
	else if (mail->type == MAIL_ANSWER)
		answer(consensus, mail->node, mail->number, &mail->data);
	else if (mail->node == self)
		take_question(consensus, self, mail->number, &mail->data);
	else if (!send_frame(consensus, mail->node, FRAME_QUESTION, &mail->number, &mail->data))
		mailbox_post(consensus->service, MAIL_ANSWER, mail->node, mail->number, NULL);
}

static void caller_frame(struct link *link, uint8_t type, struct reader payload)
{
	struct caller *caller = link->owner;
	struct consensus *consensus = caller->consensus;
	uint64_t ticket = type == FRAME_PROPOSE ? 0 : reader_u64(&payload);
	struct buf body = {0};

	if (type == FRAME_ALIVE)
		elections_hear(&consensus->replica, caller->id, false);
	if (payload.failed || !mesh_find(consensus, caller->id))
		return;
	buf_append(&body, payload.at, payload.left);
	if (type == FRAME_PROPOSE)
		commits_offer(&consensus->replica, &body);
	else if (type == FRAME_QUESTION)
		take_question(consensus, caller->id, ticket, &body);
	else if (type == FRAME_ANSWER)
		mailbox_post(consensus->service, MAIL_ANSWER, caller->id, ticket, &body);
	buf_free(&body);
}

static void caller_down(struct link *link, bool wrong_key)
{
	struct caller *caller = link->owner;

	list_remove(&caller->entry);
	free(caller);
}

void mesh_adopt(struct consensus *consensus, struct link *link, const struct hello *hello)
{
	static const struct link_handler handler = {.frame = caller_frame, .down = caller_down};
	struct caller *caller = mem_alloc(sizeof(*caller));

	*caller = (struct caller){.consensus = consensus, .link = link, .id = hello->from};
	list_append(&consensus->callers, &caller->entry);
	link->handler = &handler;
	link->owner = caller;
}

static void neighbour_up(struct link *link)
{
	struct neighbour *neighbour = link->owner;
	struct consensus *consensus = neighbour->consensus;

	transport_greet(&consensus->transport, link, CHANNEL_MESH, neighbour->id);
	log_debug("linked to %s", neighbour->address.name);
	if (neighbour->id == consensus_leader(consensus))
		consensus->status.route++;
}

/*
 * It cannot be undone, so it takes a committed change that is newer than any this node knows, from
 * a leader that is neither of an earlier term nor at odds with one that this node follows.
 */
static bool is_dismissed(struct neighbour *by)
{
	struct dismissal dismissal = by->dismissal;
	struct consensus *consensus = by->consensus;
	const struct replica *replica = &consensus->replica;
	uint64_t leader = status_leader(consensus), index = dismissal.configuration_index;
	bool knows_already = index == replica->applied_members_index &&
			     !members_find(consensus_members(consensus), consensus_id(consensus));

	return !consensus->join.wanted && dismissal.term >= replica_term(replica) &&
	       (!leader || leader == by->id) &&
	       (index > replica->applied_members_index || knows_already);
}

static void neighbour_frame(struct link *link, uint8_t type, struct reader payload)
{
	struct neighbour *neighbour = link->owner;

	if (type == FRAME_REMOVED)
		neighbour->dismissal = dismissal_read(payload);
}

static void obey_dismissal(struct neighbour *by)
{
	if (!by->dismissal.term || !is_dismissed(by))
		return;
	by->dismissal.term = 0;
	mailbox_post(by->consensus->service, MAIL_REMOVED, 0, 0, NULL);
}

static void neighbour_down(struct link *link, bool wrong_key)
{
	struct neighbour *neighbour = link->owner;

	neighbour->link = NULL;
	neighbour->dismissal.term = 0;
	neighbour->next_dial_ms =
		consensus_now(neighbour->consensus) + (wrong_key ? REDIAL_WRONG_KEY_MS : REDIAL_MS);
	if (link->established) {
		log_debug("lost the link to %s", neighbour->address.name);
		elections_suspect(&neighbour->consensus->replica, neighbour->id);
	}
}

static void forget(struct neighbour *neighbour)
{
	if (neighbour->link)
		link_close(neighbour->link);
	*neighbour = (struct neighbour){0};
}

static void follow_configuration(struct consensus *consensus)
{
	const struct raft_configuration *configuration = consensus_members(consensus);

	for (size_t i = 0; i < MEMBERS_MAX; i++) {
		struct neighbour *neighbour = &consensus->neighbours[i];
		const struct raft_server *server =
			members_find(consensus_members(consensus), neighbour->id);

		if (!server || strcmp(server->address, neighbour->raft_address) != 0)
			forget(neighbour);
	}
	for (unsigned i = 0; i < configuration->n; i++) {
		const struct raft_server *server = &configuration->servers[i];
		struct neighbour *neighbour = mesh_find(consensus, server->id);

		if (server->id == consensus_id(consensus) ||
		    (!neighbour && !(neighbour = mesh_find(consensus, 0))))
			continue;
		if (!neighbour->id) {
			neighbour->consensus = consensus;
			neighbour->id = server->id;
			text_copy(neighbour->raft_address, PEER_ADDRESS_SIZE, server->address);
			peer_address_parse(&neighbour->address, server->address);
		}
		neighbour->voter = server->role == RAFT_VOTER;
	}
}

/* Raft never tells a node that it was removed. */
static void dismiss_strangers(struct consensus *consensus)
{
	const struct replica *replica = &consensus->replica;
	struct buf bytes = {0};

	if (!replica_is_established(replica) || replica_is_changing(replica))
		return;
	LIST_EACH (node, &consensus->callers) {
		struct caller *caller = CONTAINER_OF(node, struct caller, entry);

		if (consensus_now(consensus) < caller->dismiss_ms ||
		    members_find(consensus_members(consensus), caller->id))
			continue;
		caller->dismiss_ms = consensus_now(consensus) + DISMISS_MS;
		dismissal_write(&bytes, &(struct dismissal){replica_term(replica),
							    replica->applied_members_index});
		link_send_frame(caller->link, FRAME_REMOVED, reader_of_buf(&bytes),
				reader_of(NULL, 0));
		buf_free(&bytes);
	}
}

/* A follower that has stopped reading must not hold back the log's compaction. */
static void keep_stream(struct consensus *consensus, const struct neighbour *to)
{
	struct raft_stream *stream =
		transport_stream(&consensus->transport, to->id, to->raft_address);
	const struct peer_flow *peer = flow_find(&consensus->replica, to->id);

	if (!stream || !stream->link || !stream->link->established || !to->voter || !peer ||
	    peer->state > FLOW_SENDING)
		return;
	uint64_t silence = consensus_now(consensus) - MAX_OF(peer->heard_ms, stream->up_ms);
	/* Its answers wait for its disk when the term has changed. */
	if (silence > MAX_OF(SILENCE_MS, elections_patience_ms(&consensus->replica)) +
			      consensus->replica.storage.slow_ms)
		raft_stream_break(stream);
}

/*
 * One lost packet can hold up the heartbeats on the Raft stream for TCP's 200 ms, and so the leader
 * shows on this link too that it lives. A stream that stays down is still noticed.
 */
static void show_life(struct consensus *consensus, struct neighbour *to)
{
	if (!replica_leads(&consensus->replica) || consensus->replica.paused || !mesh_linked(to) ||
	    link_backlog(to->link) || consensus_now(consensus) < to->show_life_ms)
		return;
	to->show_life_ms = consensus_now(consensus) + consensus->options.election_ms / 4;
	link_send_frame(to->link, FRAME_ALIVE, reader_of(NULL, 0), reader_of(NULL, 0));
}

void mesh_maintain(struct consensus *consensus)
{
	static const struct link_handler handler = {
		.up = neighbour_up, .frame = neighbour_frame, .down = neighbour_down};

	follow_configuration(consensus);
	dismiss_strangers(consensus);
	for (size_t i = 0; i < MEMBERS_MAX && !consensus->transport.suspended; i++) {
		struct neighbour *it = &consensus->neighbours[i];

		if (it->id && !it->link && consensus_now(consensus) >= it->next_dial_ms)
			it->link = link_dial(&consensus->transport.links, &it->address.at, &handler,
					     it);
		if (it->id)
			keep_stream(consensus, it);
		show_life(consensus, it);
		obey_dismissal(it);
	}
}
