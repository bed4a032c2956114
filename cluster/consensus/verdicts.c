#include "cluster/consensus/verdicts.h"

#include "cluster/consensus/mesh.h"
#include "cluster/consensus/snapshots.h"

static enum verdict admit(struct consensus *consensus, const struct hello *hello,
			  struct error *detail)
{
	uint64_t leader = consensus_leader(consensus);
	const struct neighbour *other = leader ? mesh_find(consensus, leader) : NULL;

	if (other)
		return VERDICT(VERDICT_REDIRECT, detail, "%s", other->raft_address);
	/* A restored state is not in the log, so a new node must be sent a snapshot. */
	if (leader &&
	    (!consensus->level || (consensus->snapshots.required && !snapshots_exist(consensus))))
		return VERDICT(VERDICT_WAIT, detail, "the cluster is starting");
	if (hello->level < consensus->level &&
	    !members_find(consensus_members(consensus), hello->from))
		return VERDICT(VERDICT_REFUSED, detail,
			       "the cluster is at feature level %u; upgrade cdcd on this node",
			       consensus->level);
	return membership_admit(&consensus->replica, hello->from, hello->address, detail);
}

static void join_link_down(struct link *link, bool wrong_key)
{
}

void verdicts_for_joiner(struct consensus *consensus, struct link *link, const struct hello *hello)
{
	static const struct link_handler until_closed = {.down = join_link_down};
	struct error detail;
	uint8_t verdict = (uint8_t)admit(consensus, hello, &detail);

	link->handler = &until_closed;
	link_send_frame(link, FRAME_VERDICT, reader_of(&verdict, 1),
			reader_of(detail.text, strlen(detail.text) + 1));
}

void verdicts_for_member(struct consensus *consensus, struct reader question, struct buf *reply)
{
	enum topic topic = reader_u8(&question);
	json_t *request = json_loadb((const char *)question.at, question.left, 0, NULL);
	struct error detail;
	enum verdict verdict =
		membership_decide(&consensus->replica, topic,
				  json_string_value(json_object_get(request, "name")), &detail);
	json_t *answer =
		json_pack("{si so}", "verdict", verdict, "detail", json_of_text(detail.text));

	json_write(reply, answer);
	json_decref(answer);
	json_decref(request);
}
