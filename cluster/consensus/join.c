#include "cluster/consensus/join.h"

#include "common/log.h"

#define ASK_EVERY_MS 50
#define COMPLAIN_EVERY_MS 5000

static void ask_later(struct consensus *consensus, const struct host_port *next, const char *why)
{
	char text[HOST_PORT_TEXT_SIZE];
	uint64_t now = consensus_now(consensus);

	if (consensus->join.complain_ms && now >= consensus->join.complain_ms)
		log_warn("still joining through %s: %s",
			 host_port_format(&consensus->join.next, text), why);
	if (now >= consensus->join.complain_ms)
		consensus->join.complain_ms = now + COMPLAIN_EVERY_MS;
	consensus->join.asking = false;
	consensus->join.next = *next;
	consensus->join.next_ms = now + ASK_EVERY_MS;
}

static void join_up(struct link *link)
{
	struct consensus *consensus = link->owner;

	transport_greet(&consensus->transport, link, CHANNEL_JOIN, 0);
}

static void join_frame(struct link *link, uint8_t type, struct reader payload)
{
	struct consensus *consensus = link->owner;
	enum verdict verdict = reader_u8(&payload);
	const char *text = reader_str(&payload);
	struct peer_address leader;

	link_close(link);
	consensus->join.refusals = 0;
	if (verdict == VERDICT_REFUSED)
		log_fatal("the cluster refused this node: %s", text);
	if (verdict == VERDICT_DONE) {
		consensus->join.wanted = false;
		mailbox_post(consensus->service, MAIL_JOINED, 0, 0, NULL);
	} else if (verdict == VERDICT_REDIRECT && peer_address_parse(&leader, text)) {
		ask_later(consensus, &leader.at, "sent on to the leader");
	} else {
		ask_later(consensus, &link->dialled, text);
	}
}

static void join_down(struct link *link, bool wrong_key)
{
	struct consensus *consensus = link->owner;
	char text[ENDPOINT_TEXT_SIZE];

	/* Another address of the name may be the right one. */
	if (wrong_key && ++consensus->join.refusals >= link->address_count)
		log_fatal("%s refused the key: it is in another cluster, or is not a peer port; "
			  "--cluster-key-file must be a copy of a member's " DATADIR_KEY,
			  endpoint_format(&link->remote, text));
	ask_later(consensus, &consensus->options.join,
		  link->address_count ? "no answer" : "the name has no address");
}

void join_advance(struct consensus *consensus)
{
	static const struct link_handler handler = {
		.up = join_up, .frame = join_frame, .down = join_down};

	if (!consensus->join.wanted || consensus->join.asking || consensus->transport.suspended ||
	    consensus_now(consensus) < consensus->join.next_ms)
		return;
	consensus->join.asking = true;
	link_dial(&consensus->transport.links, &consensus->join.next, &handler, consensus);
}
