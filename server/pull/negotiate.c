/* Finds out which options of log 70h and which events a DDC offers. */
#include "server/pull/jobs.h"

#define SUPPORTED_LOGS_SIZE 1024

static void set_events(struct puller *puller, uint32_t mask, puller_step next)
{
	puller_run(puller, (struct sqe){OP_SET_FEATURES, 0, {FEATURE_EVENTS, mask}}, NULL, 0, next);
}

static void events_set(struct puller *puller, const struct completion *completion)
{
	puller->on.persistent = completion->status == STATUS_OK;
	if (puller->on.persistent)
		puller_listen(puller);
	puller_done(puller);
}

/* Nothing announces the event of log 73h, and Linux refuses a whole mask that has it. */
static void both_events_tried(struct puller *puller, const struct completion *completion)
{
	if (completion->status)
		set_events(puller, EVENT_BIT(LID_DISCOVERY), events_set);
	else
		events_set(puller, completion);
}

/* Linux has no log 00h. That only means that there are no options. */
static void logs_listed(struct puller *puller, const struct completion *completion)
{
	struct association *on = &puller->on;

	on->discovery.lsp =
		LSP_ALL_SUBSYSTEMS | (puller->target.flags & DDC_PORT_LOCAL ? LSP_PORT_LOCAL : 0);
	if (!completion->status)
		on->discovery.lsp |=
			get32(completion->data.at + 4UL * LID_DISCOVERY) >> 16 & LSP_EXTENDED;
	if (on->host.options.kato_ms && (on->host.oaes & EVENT_BIT(LID_DISCOVERY)))
		set_events(puller, EVENT_BIT(LID_DISCOVERY) | EVENT_BIT(LID_DDC_REQUEST),
			   both_events_tried);
	else
		puller_done(puller);
}

void negotiate_start(struct puller *puller)
{
	puller_run(puller, host_get_log(LID_SUPPORTED, 0, 0, SUPPORTED_LOGS_SIZE), NULL,
		   SUPPORTED_LOGS_SIZE, logs_listed);
}
