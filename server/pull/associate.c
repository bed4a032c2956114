#include "common/text.h"
#include "server/pull/jobs.h"

#define QUEUE_SIZE 32
#define READY_TRIES 2000
#define TRANSFER_MAX (4 * MIB)
#define SUPPORTED_LOGS_SIZE 1024

static void set_events(struct puller *puller, uint32_t mask, puller_step next)
{
	puller_run(puller, (struct sqe){OP_SET_FEATURES, 0, {FEATURE_EVENTS, mask}}, NULL, 0, next);
}

static void events_set(struct puller *puller, const struct completion *completion)
{
	puller->on.persistent = completion->status == STATUS_OK;
	puller->on.initiator->keeps_alive = puller->on.persistent;
	if (puller->on.persistent)
		initiator_listen(puller->on.initiator);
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

	on->lsp = LSP_ALL_SUBSYSTEMS | (puller->target.flags & DDC_PORT_LOCAL ? LSP_PORT_LOCAL : 0);
	if (!completion->status)
		on->lsp |= get32(completion->data.at + 4UL * LID_DISCOVERY) >> 16 & LSP_EXTENDED;
	if (on->persistent)
		set_events(puller, EVENT_BIT(LID_DISCOVERY) | EVENT_BIT(LID_DDC_REQUEST),
			   both_events_tried);
	else
		puller_done(puller);
}

static void identified(struct puller *puller, const struct completion *completion)
{
	struct association *on = &puller->on;
	const uint8_t *id = completion->data.at;

	if (!puller_expect(puller, completion, "Identify"))
		return;
	if (!nqn_from_field(on->nqn, id + ID_AT_SUBNQN, NQN_FIELD_SIZE) ||
	    strcmp(on->nqn, NQN_DISCOVERY) == 0)
		on->nqn[0] = 0;
	const char *objection = strcmp(on->nqn, puller_model(puller)->nqn) == 0
					? "this address is the CDC itself"
					: authenticate_objection(puller);
	if (objection) {
		puller_fail(puller, objection);
		return;
	}
	on->transfer_max = TRANSFER_MAX;
	if (id[ID_AT_MDTS])
		on->transfer_max = MIN_OF(4 * KIB << MIN_OF(id[ID_AT_MDTS], 16), TRANSFER_MAX);
	on->takes_dim = id[ID_AT_DCTYPE] == DCTYPE_DDC;
	on->persistent =
		!puller->refuses_kato && (get32(id + ID_AT_OAES) & EVENT_BIT(LID_DISCOVERY));
	puller_get_log(puller, LID_SUPPORTED, 0, 0, SUPPORTED_LOGS_SIZE, logs_listed);
}

static void status_read(struct puller *puller, const struct completion *completion);

static void read_status(struct puller *puller, const struct completion *completion)
{
	if (puller_expect(puller, completion, "to be enabled"))
		puller_run(puller, (struct sqe){OP_FABRICS, FABRICS_GET, {0, PROPERTY_CSTS}}, NULL,
			   0, status_read);
}

static void status_read(struct puller *puller, const struct completion *completion)
{
	if (!completion->status && (completion->result & CSTS_READY))
		puller_run(puller, (struct sqe){OP_IDENTIFY, 0, {IDENTIFY_CONTROLLER}}, NULL,
			   IDENTIFY_SIZE, identified);
	else if ((completion->result & CSTS_FATAL) || ++puller->on.tries == READY_TRIES)
		puller_fail(puller, "its controller did not become ready");
	else
		read_status(puller, completion);
}

void associate_enable(struct puller *puller)
{
	puller_run(puller, (struct sqe){OP_FABRICS, FABRICS_SET, {0, PROPERTY_CC, CC_HOST_DEFAULT}},
		   NULL, 0, read_status);
}

static void connected(struct puller *puller, const struct completion *completion)
{
	/* A DDC without persistent connections may refuse a timeout, so attempts take turns. */
	if (completion->status && completion->status != STATUS_CAUSE(STATUS_CONNECT_BUSY))
		puller->refuses_kato = !puller->refuses_kato;
	if (!puller_expect(puller, completion, "Connect"))
		return;
	if (completion->result & CONNECT_AUTHENTICATE)
		authenticate_start(puller);
	else
		associate_enable(puller);
}

void associate_start(struct puller *puller)
{
	const char *own = puller->on.chap.hostnqn;
	uint8_t hash[SECRET_HASH_SIZE];
	struct buf data = {0};
	uint8_t *at = buf_extend(&data, CONNECT_DATA_SIZE);

	/* Every node is the same host, with an id that follows from its NQN. */
	secret_hash(hash, own);
	memcpy(at, hash, HOSTID_SIZE);
	put16(at + CONNECT_AT_CNTLID, CNTLID_DYNAMIC);
	text_to_field(at + CONNECT_AT_SUBNQN, NQN_FIELD_SIZE, puller->on.chap.subnqn, 0);
	text_to_field(at + CONNECT_AT_HOSTNQN, NQN_FIELD_SIZE, own, 0);
	puller_run(puller,
		   (struct sqe){OP_FABRICS,
				FABRICS_CONNECT,
				{0, (QUEUE_SIZE - 1) | CONNECT_CONNENT << 16,
				 puller->refuses_kato ? 0 : INITIATOR_KATO_MS}},
		   &data, 0, connected);
}
