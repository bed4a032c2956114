#include "server/pull/relay.h"

#include <inttypes.h>

#include "store/state/command.h"

void relay_free(struct relay *relay)
{
	buf_free(&relay->records);
}

static bool begin(void *context, uint64_t count, struct error *error)
{
	struct relay *relay = context;

	relay_free(relay);
	relay->skipped = 0;
	relay->has_wildcards = false;
	return count <= relay->max_entries ||
	       FAIL(error, "its log has %" PRIu64 " entries, more than max_entries_per_entity",
		    count);
}

/* The DDC's own ports, and whatever leads back to the CDC, would send hosts in circles. */
static bool is_relayed(const struct relay *relay, const struct record_draft *draft)
{
	struct endpoint at = {.port = (uint16_t)strtoul(draft->trsvcid, NULL, 10)};

	if (strcmp(draft->nqn, relay->own_nqn) == 0)
		return false;
	return draft->fields.subtype == SUBTYPE_NVME || !ip_parse(&at.ip, draft->traddr) ||
	       !nodes_listen_at(relay->nodes, &at);
}

static bool finish(struct relay *relay, struct record_draft *draft, struct error *error)
{
	struct ip ip = {0};

	ip_parse(&ip, draft->traddr);
	relay->has_wildcards |= !draft->traddr[0] || ip_is_wildcard(&ip);
	if (!record_draft_finish(draft, &relay->ddc, error))
		return false;
	if (ip_is_loopback(&ip) && !relay->is_local)
		return FAIL(error, "traddr: %s is the DDC's own loopback", draft->traddr);
	return record_draft_normalize(draft, error);
}

static bool is_usable(struct relay *relay, struct record_draft *draft, struct reader entry,
		      struct wire_error *failure)
{
	uint8_t subtype = draft->fields.subtype;

	if (subtype != SUBTYPE_NVME && subtype != SUBTYPE_REFERRAL)
		return FAIL(&failure->error, "SUBTYPE %u is reserved", subtype);
	if (!draft->nqn[0])
		return FAIL(&failure->error, "the NQN is empty, too long or not text");
	return (entry.left == ENTRY_SIZE || entry_decode_attributes(draft, entry, failure)) &&
	       finish(relay, draft, &failure->error);
}

static bool take(void *context, struct reader entry, struct error *error)
{
	struct relay *relay = context;
	struct record_draft draft;
	struct wire_error failure;

	entry_decode(&draft, entry.at);
	if (draft.fields.subtype == SUBTYPE_CURRENT)
		return true;
	if (!is_usable(relay, &draft, entry, &failure)) {
		relay->skipped++;
		relay->why_skipped = failure.error;
	} else if (is_relayed(relay, &draft)) {
		record_write(&relay->records, &draft.fields);
	}
	return relay->records.len < COMMAND_MAX - MIB ||
	       FAIL(error, "its entries are too large in all");
}

struct log_sink relay_sink(struct relay *relay)
{
	return (struct log_sink){begin, take, relay};
}
