/*
 * Reads log 70h, on a connection that can be trusted to give the present one.
 *
 * Ceph keeps for each connection the log that it first saw, under a GENCTR of that connection's
 * own. A connection on which GENCTR has moved is no such thing. One whose GENCTR agreed with the
 * connection before it is unlikely to be, and serves for a while. Any other is replaced.
 */
#include "server/pull/jobs.h"

#define READS_PER_CONNECTION 10

static enum log_scope scope_of(const struct association *on)
{
	if ((on->discovery.log.flags & (LSP_ALL_SUBSYSTEMS | LSP_PORT_LOCAL)) !=
		    LSP_ALL_SUBSYSTEMS ||
	    (on->discovery.lsp & LSP_PORT_LOCAL))
		return SCOPE_PORT;
	return on->relay.has_wildcards ? SCOPE_SUBSYSTEMS : SCOPE_PATHS;
}

static void log_arrived(void *owner)
{
	struct puller *puller = owner;
	struct association *on = &puller->on;
	struct quirks *quirks = &puller->quirks;
	uint64_t genctr = on->discovery.log.genctr;

	if (!on->reads++)
		on->genctr_agreed = puller->pulled_wall_ms && genctr == puller->genctr;
	if (puller->doubts_log || on->genctr_moves)
		quirks_note(quirks, QUIRK_LOG_PER_CONNECTION,
			    !on->genctr_agreed && !on->genctr_moves);
	puller->doubts_log = false;
	puller->genctr = genctr;
	quirks_note(quirks, QUIRK_NO_LOG_OPTIONS, !on->discovery.lsp);
	quirks_note(quirks, QUIRK_NO_EXTENDED_ENTRIES,
		    on->offers_extended && !(on->discovery.lsp & LSP_EXTENDED));
	quirks_note(quirks, QUIRK_NO_OFFSETS, on->discovery.no_offsets);
	puller->scope = scope_of(on);
	publish_start(puller);
}

static void read_log(struct puller *puller)
{
	const struct model *model = puller_model(puller);
	struct association *on = &puller->on;
	struct ip source = queue_source(on->host.queue);

	on->relay.ddc = puller->target.endpoint.ip;
	on->relay.own_nqn = model->state.nqn;
	on->relay.nodes = &model->nodes;
	on->relay.is_local = ip_is_loopback(&on->relay.ddc) || ip_equal(&on->relay.ddc, &source);
	/* With room for the DDC's own ports, which are not kept. */
	on->relay.max_entries = model->state.settings.max_entries_per_entity + 256UL;
	on->requests = puller->requests;
	discovery_read(&on->discovery, &on->host, relay_sink(&on->relay), log_arrived);
}

static void header_read(struct puller *puller, const struct completion *completion)
{
	struct association *on = &puller->on;

	on->genctr_moves = !completion->status && get64(completion->data.at) != puller->genctr;
	puller->doubts_log =
		!on->genctr_moves && !(on->genctr_agreed && on->reads < READS_PER_CONNECTION);
	if (puller->doubts_log)
		puller_reconnect(puller);
	else
		read_log(puller);
}

void discovery_log_start(struct puller *puller)
{
	const struct association *on = &puller->on;

	if (on->reads && quirks_retry_is_due(&puller->quirks, puller_now(puller)))
		puller_reconnect(puller);
	else if (on->reads && !on->genctr_moves)
		puller_get_log(puller, LID_DISCOVERY, on->discovery.lsp, LOG_HEADER_SIZE,
			       header_read);
	else
		read_log(puller);
}
