#include "server/controller/admin.h"

#include "common/text.h"
#include "server/controller/events.h"
#include "server/controller/fabrics.h"
#include "server/controller/transfer.h"

#define KATO_UNIT_MS 1000
#define SERIAL_SIZE 20
#define FEATURE_SAVE (1U << 31)
#define FEATURE_CHANGEABLE 4
#define HEALTH_EVENTS 0xff

enum {
	SELECT_CURRENT,
	SELECT_DEFAULT,
	SELECT_SAVED,
	SELECT_CAPABILITIES
};

/* Base specification 2.0, figure 275. Whatever else is set makes Linux send more commands. */
static void fill_identify(uint8_t *id, const struct session *session)
{
	const char *nqn = session_model(session)->state.nqn;
	size_t len = strlen(nqn);

	text_to_field(id + 4, SERIAL_SIZE, nqn + len - MIN_OF(len, SERIAL_SIZE), ' ');
	text_to_field(id + ID_AT_MODEL, ID_MODEL_SIZE, ID_MODEL, ' ');
	text_to_field(id + 64, 8, PACKAGE_VERSION, ' '); /* FR */
	id[76] = 0x03;					 /* CMIC: several ports and controllers */
	put16(id + ID_AT_CNTLID, session->cntlid);
	put32(id + 80, NVME_VERSION);
	put32(id + ID_AT_OAES, EVENT_BIT(LID_DISCOVERY));
	put32(id + 96, 1); /* CTRATT: 128-bit host ids */
	id[ID_AT_CNTRLTYPE] = 2;
	id[258] = 3; /* ACL */
	id[259] = AER_MAX - 1;
	id[261] = 0x06; /* LPA: log 05h, and offsets */
	put16(id + 320, KATO_UNIT_MS / 100);
	put16(id + 514, QUEUE_DEPTH);
	put32(id + 536, 0x00300001); /* SGLS: offsets and transport data blocks */
	text_to_field(id + ID_AT_SUBNQN, NQN_FIELD_SIZE, nqn, 0);
	put32(id + 1792, (SQE_SIZE + IN_CAPSULE_MAX) / 16);
	put32(id + 1796, 1); /* IORCSZ */
	id[1803] = 1;	     /* MSDBD */
	id[ID_AT_DCTYPE] = DCTYPE_CDC;
}

void admin_identify(struct session *session, const struct nvme_command *command)
{
	struct buf data = {0};

	if ((command_dword(command, 10) & 0xff) != IDENTIFY_CONTROLLER) {
		session_complete(session, command->cid, STATUS_INVALID_FIELD, 0);
	} else if (transfer_check_read(session, command, IDENTIFY_SIZE)) {
		fill_identify(buf_extend(&data, IDENTIFY_SIZE), session);
		transfer_send_bytes(session, command->cid, &data, IDENTIFY_SIZE, 0);
	}
}

uint32_t admin_round_kato(uint32_t ms)
{
	return (uint32_t)MIN_OF(round_up(ms, KATO_UNIT_MS), UINT32_MAX);
}

void admin_get_features(struct session *session, const struct nvme_command *command)
{
	unsigned feature = command_dword(command, 10) & 0xff;
	unsigned select = command_dword(command, 10) >> 8 & 7;
	uint32_t value;

	if ((feature != FEATURE_EVENTS && feature != FEATURE_KEEP_ALIVE) ||
	    select > SELECT_CAPABILITIES) {
		session_complete(session, command->cid, STATUS_INVALID_FIELD, 0);
		return;
	}
	if (select == SELECT_CAPABILITIES)
		value = FEATURE_CHANGEABLE;
	else if (feature == FEATURE_EVENTS)
		value = select == SELECT_CURRENT ? session->event_mask : 0;
	else
		value = select == SELECT_CURRENT ? session->kato_ms : session->connect_kato_ms;
	session_complete(session, command->cid, STATUS_OK, value);
}

/*
 * SPDK's host takes a controller with a unique NQN for an I/O controller, and asks only for health
 * warnings, which we never have. It gets there whenever it fails over, and does act on F0h.
 */
static uint32_t events_meant(const struct session *session, uint32_t asked)
{
	if (session->uses_unique_nqn && (asked & HEALTH_EVENTS))
		asked |= EVENT_BIT(LID_DISCOVERY);
	return asked & (EVENT_BIT(LID_DISCOVERY) | EVENT_BIT(LID_HOSTS));
}

void admin_set_features(struct session *session, const struct nvme_command *command)
{
	unsigned feature = command_dword(command, 10) & 0xff;
	uint32_t value = command_dword(command, 11);
	enum status status = STATUS_OK;

	if (feature != FEATURE_EVENTS && feature != FEATURE_KEEP_ALIVE)
		status = STATUS_INVALID_FIELD;
	else if (command_dword(command, 10) & FEATURE_SAVE)
		status = STATUS_NOT_SAVEABLE;
	else if (feature == FEATURE_EVENTS)
		session->event_mask = events_meant(session, value);
	else
		session->kato_ms = admin_round_kato(value);
	session_complete(session, command->cid, status, 0);
	events_check(session);
}

/* Every command restarts the timer. */
void admin_keep_alive(struct session *session, const struct nvme_command *command)
{
	session_complete(session, command->cid, STATUS_OK, 0);
}
