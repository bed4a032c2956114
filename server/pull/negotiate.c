/* Finds out which options of log 70h and which events a DDC offers, and can bear. */
#include "server/pull/jobs.h"

#define SUPPORTED_LOGS_SIZE 1024

/* Returns whether the DDC took the command. A refusal only means that the option is not there. */
static bool end_trial(struct puller *puller, enum quirk quirk, const struct completion *completion)
{
	quirks_pass_trial(&puller->quirks);
	quirks_note(&puller->quirks, quirk, completion->status);
	return !completion->status;
}

static void options_tried(struct puller *puller, const struct completion *completion)
{
	quirks_pass_trial(&puller->quirks);
	if (puller->on.persistent)
		puller_listen(puller);
	puller_done(puller);
}

static void try_options(struct puller *puller)
{
	struct association *on = &puller->on;

	if (!quirks_avoid(&puller->quirks, QUIRK_NO_LOG_OPTIONS))
		on->discovery.lsp = LSP_ALL_SUBSYSTEMS | (on->offers_extended ? LSP_EXTENDED : 0) |
				    (puller->target.flags & DDC_PORT_LOCAL ? LSP_PORT_LOCAL : 0);
	quirks_begin_trial(&puller->quirks, QUIRK_NO_LOG_OPTIONS);
	puller_get_log(puller, LID_DISCOVERY, on->discovery.lsp, LOG_HEADER_SIZE, options_tried);
}

static void set_events(struct puller *puller, enum quirk quirk, uint32_t mask, puller_step next)
{
	quirks_begin_trial(&puller->quirks, quirk);
	puller_run(puller, (struct sqe){OP_SET_FEATURES, 0, {FEATURE_EVENTS, mask}}, NULL, 0, next);
}

static void one_event_tried(struct puller *puller, const struct completion *completion)
{
	puller->on.persistent = end_trial(puller, QUIRK_NO_EVENTS, completion);
	try_options(puller);
}

/* Nothing announces the event of log 73h, and Linux refuses a whole mask that has it. */
static void both_events_tried(struct puller *puller, const struct completion *completion)
{
	if (end_trial(puller, QUIRK_NO_REQUEST_EVENTS, completion))
		one_event_tried(puller, completion);
	else
		set_events(puller, QUIRK_NO_EVENTS, EVENT_BIT(LID_DISCOVERY), one_event_tried);
}

static void try_events(struct puller *puller)
{
	const struct host *host = &puller->on.host;
	uint32_t changes = EVENT_BIT(LID_DISCOVERY);

	if (!host->options.kato_ms || !(host->oaes & changes) ||
	    quirks_avoid(&puller->quirks, QUIRK_NO_EVENTS))
		try_options(puller);
	else if (quirks_avoid(&puller->quirks, QUIRK_NO_REQUEST_EVENTS))
		set_events(puller, QUIRK_NO_EVENTS, changes, one_event_tried);
	else
		set_events(puller, QUIRK_NO_REQUEST_EVENTS, changes | EVENT_BIT(LID_DDC_REQUEST),
			   both_events_tried);
}

/* Linux refuses log 00h, and Ceph hangs up on it. */
static void logs_listed(struct puller *puller, const struct completion *completion)
{
	puller->on.offers_extended =
		end_trial(puller, QUIRK_NO_SUPPORTED_LOGS, completion) &&
		(get32(completion->data.at + 4UL * LID_DISCOVERY) >> 16 & LSP_EXTENDED);
	try_events(puller);
}

void negotiate_start(struct puller *puller)
{
	if (quirks_avoid(&puller->quirks, QUIRK_NO_SUPPORTED_LOGS)) {
		try_events(puller);
		return;
	}
	quirks_begin_trial(&puller->quirks, QUIRK_NO_SUPPORTED_LOGS);
	puller_get_log(puller, LID_SUPPORTED, 0, SUPPORTED_LOGS_SIZE, logs_listed);
}
