#include "server/pull/jobs.h"
#include "store/zoning/locks.h"
#include "store/zoning/zoning.h"

enum {
	REQUEST_GET = 1,
	REQUEST_ADD = 2,
	REQUEST_REMOVE = 3,
	REQUEST_LOG = 4
};
/* Figure NEWNEW.22. */
enum zoning_status {
	DONE,
	IN_PROGRESS,
	NOT_FOUND,
	LOCKED,
	BAD_ORIGINATOR,
	CHANGED
};

#define AT_PARAMETERS 8
/* The log has 266 bytes, and is read in dwords. */
#define LOG_SIZE 268
#define FRAGMENT_MAX (64 * KIB)

static size_t fragment_size(const struct puller *puller)
{
	return MIN_OF(puller->on.host.transfer_max, FRAGMENT_MAX) - FZ_HEADER_SIZE;
}

static struct sqe transfer(const struct puller *puller, enum opcode opcode, size_t len, bool last)
{
	return (struct sqe){opcode,
			    0,
			    {puller->on.zoning.transaction, (uint32_t)puller->on.zoning.offset,
			     (uint32_t)(len / 4) | FZ_TRANSACTION | (last ? FZ_LAST : 0)},
			    .at_most = opcode == OP_FZR};
}

static void answered(struct puller *puller, const struct completion *completion)
{
	if (completion->status)
		puller_warn(puller, "it refused the answer to its zoning request");
	puller_done(puller);
}

/* Ends the operation with a status and no ZoneGroup. */
static void answer(struct puller *puller, enum zoning_status status)
{
	enum fz_operation operation = puller->on.zoning.reply;
	struct buf data = {0};

	fz_write_fragment(&data, operation, status, NULL, 0, 0);
	if (operation != FZ_PULL_GET) {
		data.len = FZ_AT_LENGTH;
		puller->on.zoning.offset = 0;
	}
	puller_run(puller, transfer(puller, OP_FZS, data.len, true), &data, 0, answered);
}

/* TP8016 has no status for a malformed group, nor for a passing fault, which Locked is nearest to.
 */
static enum zoning_status status_of(enum outcome_code code)
{
	if (code == OUTCOME_OK)
		return DONE;
	if (code == OUTCOME_FORBIDDEN)
		return BAD_ORIGINATOR;
	return code == OUTCOME_NOT_FOUND || code == OUTCOME_INVALID ? NOT_FOUND : LOCKED;
}

static void answer_outcome(struct puller *puller, const struct outcome *outcome)
{
	answer(puller, status_of(outcome->code));
}

static struct buf command_for(const struct puller *puller, enum zoning_op op,
			      const struct buf *packed)
{
	const struct fz_name *name = &puller->on.zoning.name;
	struct actor_room room;

	return zoning_command(puller_actor(puller, &room),
			      &(struct zoning_request){op, name->originator, name->name,
						       .number = puller->on.zoning.fence,
						       .payload = reader_of_buf(packed)});
}

static void submit(struct puller *puller, enum zoning_op op, puller_resume next)
{
	struct buf command = command_for(puller, op, &(struct buf){0});

	puller_await(puller, &command, next);
}

static const struct group *group_of(const struct puller *puller)
{
	const struct fz_name *name = &puller->on.zoning.name;

	return zonedb_find(&puller_model(puller)->zonedb, name->originator, name->name);
}

static void send_fragment(struct puller *puller, const struct outcome *barrier);

static void fragment_sent(struct puller *puller, const struct completion *completion)
{
	if (completion->status)
		answered(puller, completion);
	else
		puller_await(puller, NULL, send_fragment);
}

static void send_fragment(struct puller *puller, const struct outcome *barrier)
{
	static const struct versioned none;
	const struct model *model = puller_model(puller);
	const struct group *group = group_of(puller);
	const struct versioned *active = group ? &group->copies[ZONE_DB_ACTIVE] : &none;
	struct association *on = &puller->on;
	struct buf data = {0};

	if (on->zoning.offset == 0) {
		on->zoning.key = active->key;
		on->zoning.generation = active->generation;
	}
	if (active->key != on->zoning.key || active->generation != on->zoning.generation) {
		answer(puller, CHANGED);
	} else if (barrier->code != OUTCOME_OK || (locks_held(&model->zonedb, group) &&
						   !locks_held_by_ddc(&model->zonedb, group))) {
		answer(puller, LOCKED);
	} else if (!active->key) {
		answer(puller, NOT_FOUND);
	} else {
		const struct zoneset *zones = &group->zones[ZONE_DB_ACTIVE];
		size_t left = zoneset_wire_size(zones) - on->zoning.offset;
		size_t len = MIN_OF(left, fragment_size(puller));

		fz_write_fragment(&data, FZ_PULL_GET, len == left ? DONE : IN_PROGRESS, zones,
				  on->zoning.offset, len);
		puller_run(puller, transfer(puller, OP_FZS, data.len, len == left), &data, 0,
			   len == left ? answered : fragment_sent);
		on->zoning.offset += len;
	}
}

void ddc_request_abandon(struct puller *puller)
{
	controller_release(puller->controller, &puller->on.zoning.wire);
	if (!puller->on.zoning.fence)
		return;
	struct buf command = command_for(puller, ZONING_DDC_UNLOCK, &(struct buf){0});
	cluster_submit(puller->controller->cluster, &command, NULL, NULL);
	puller->on.zoning.fence = 0;
}

static void refuse_group(struct puller *puller, enum outcome_code code, const char *why)
{
	puller_warn(puller, "refused its ZoneGroup '%s': %s", puller->on.zoning.name.name, why);
	ddc_request_abandon(puller);
	answer(puller, status_of(code));
}

static void store_group(struct puller *puller)
{
	struct outcome outcome = {0};
	struct buf packed = {0};

	if (fz_pack(&packed, &puller->on.zoning.wire, &puller->on.zoning.name, &outcome)) {
		struct buf command = command_for(puller, ZONING_DDC_PUT, &packed);

		puller->on.zoning.fence = 0;
		controller_release(puller->controller, &puller->on.zoning.wire);
		puller_await(puller, &command, answer_outcome);
	} else {
		refuse_group(puller, outcome.code, outcome.error.text);
	}
	buf_free(&packed);
}

static void fragment_received(struct puller *puller, const struct completion *completion);

static void receive_fragment(struct puller *puller)
{
	size_t len = FZ_HEADER_SIZE + fragment_size(puller);

	puller->on.zoning.offset = puller->on.zoning.wire.len;
	puller_run(puller, transfer(puller, OP_FZR, len, false), NULL, len, fragment_received);
}

/* While a change is staged the locks cannot be read. Storing the group checks its lock in any case.
 */
static bool has_lost_lock(const struct puller *puller)
{
	if (stage_is_paused(&puller_model(puller)->state))
		return false;

	const struct group *group = group_of(puller);
	return !group || group->lock.fence != puller->on.zoning.fence;
}

static void fragment_received(struct puller *puller, const struct completion *completion)
{
	const uint8_t *at = completion->data.at;
	bool has_header = !completion->status && completion->data.left >= FZ_HEADER_SIZE;
	size_t len = has_header ? get32(at + FZ_AT_LENGTH) : 0;
	struct buf *wire = &puller->on.zoning.wire;
	bool last = completion->result & FZ_LAST;

	if (!has_header || at[0] != FZ_PULL_ADD || len > completion->data.left - FZ_HEADER_SIZE ||
	    (!last && (len == 0 || len % 4))) {
		refuse_group(puller, OUTCOME_INVALID, "it did not give a valid fragment");
	} else if (has_lost_lock(puller)) {
		refuse_group(puller, OUTCOME_LOCKED, "its lock expired or was broken");
	} else if (wire->len + len > ZONEGROUP_WIRE_MAX ||
		   !controller_reserve(puller->controller, len)) {
		refuse_group(puller, OUTCOME_FULL, "it is too large");
	} else {
		buf_append(wire, at + FZ_HEADER_SIZE, len);
		(last ? store_group : receive_fragment)(puller);
	}
}

static void locked(struct puller *puller, const struct outcome *outcome)
{
	if (outcome->code != OUTCOME_OK) {
		answer_outcome(puller, outcome);
		return;
	}
	puller->on.zoning.fence = group_of(puller)->lock.fence;
	receive_fragment(puller);
}

static void cleared(struct puller *puller, const struct outcome *barrier)
{
	const struct association *on = &puller->on;

	if (!puller_model(puller)->state.settings.zoning_enabled)
		puller_done(puller);
	/* Without a unique NQN, nqn is empty and equals no originator. */
	else if (!on->host.nqn[0] || strcmp(on->host.nqn, on->zoning.name.originator) != 0)
		answer(puller, BAD_ORIGINATOR);
	else if (!on->zoning.name.name[0])
		answer(puller, NOT_FOUND);
	else if (on->zoning.reply == FZ_PULL_GET)
		send_fragment(puller, barrier);
	else if (on->zoning.reply == FZ_PULL_ADD_STATUS)
		submit(puller, ZONING_DDC_LOCK, locked);
	else
		submit(puller, ZONING_DDC_REMOVE, answer_outcome);
}

static void log_arrived(struct puller *puller, const struct completion *completion)
{
	static const enum fz_operation replies[] = {[REQUEST_GET] = FZ_PULL_GET,
						    [REQUEST_ADD] = FZ_PULL_ADD_STATUS,
						    [REQUEST_REMOVE] = FZ_PULL_REMOVE_STATUS};
	struct reader parameters = completion->data;
	const uint8_t *header = reader_take(&parameters, AT_PARAMETERS);
	struct association *on = &puller->on;

	/* TP8016 8.NEW.3.8.1: no request is served. The log is read only to unmask the event. */
	if (!puller_model(puller)->state.settings.zoning_enabled) {
		puller_done(puller);
	} else if (completion->status || !header || header[0] < REQUEST_GET ||
		   header[0] > REQUEST_LOG) {
		puller_warn(puller, "it announced a request, and its log 73h has none");
		puller_done(puller);
	} else if (header[0] == REQUEST_LOG) {
		send_log_start(puller, parameters.at[0], parameters.at[1] & 0x7f);
	} else {
		memset(&on->zoning, 0, sizeof(on->zoning));
		on->zoning.reply = replies[header[0]];
		on->zoning.transaction = get32(parameters.at);
		if (!fz_read_name(&on->zoning.name, parameters))
			on->zoning.name.name[0] = 0;
		puller_await(puller, NULL, cleared);
	}
}

void ddc_request_start(struct puller *puller)
{
	puller_get_log(puller, LID_DDC_REQUEST, 0, LOG_SIZE, log_arrived);
}
