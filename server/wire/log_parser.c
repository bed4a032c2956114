#include "server/wire/log_parser.h"

#include <inttypes.h>

#include "common/bytes.h"

#define ENTRY_SIZE_MAX (16 * KIB)

void pulled_log_free(struct pulled_log *log)
{
	buf_free(&log->partial);
	buf_free(&log->records);
}

bool pulled_log_begin(struct pulled_log *log, const uint8_t header[LOG_HEADER_SIZE],
		      struct error *error)
{
	pulled_log_free(log);
	log->genctr = get64(header);
	log->count = get64(header + LOG_AT_COUNT);
	/* By what the DDC says it sent, not by what was asked of it. */
	log->extended = header[LOG_AT_FLAGS] & LSP_EXTENDED;
	log->offset = LOG_HEADER_SIZE;
	log->parsed = log->skipped = 0;
	if (get16(header + LOG_AT_FORMAT) != 0)
		return FAIL(error, "its log has the unknown format %u",
			    get16(header + LOG_AT_FORMAT));
	if (log->count > log->max_entries)
		return FAIL(error,
			    "its log has %" PRIu64 " entries, more than max_entries_per_entity",
			    log->count);
	log->size = LOG_HEADER_SIZE + log->count * ENTRY_SIZE;
	if (!log->extended || log->count == 0)
		return true;
	uint64_t least = log->size;
	log->size = get32(header + LOG_AT_LENGTH);
	return (log->size >= least && log->size <= LOG_HEADER_SIZE + log->count * ENTRY_SIZE_MAX &&
		log->size % 4 == 0) ||
	       FAIL(error, "its log's length does not fit its %" PRIu64 " entries", log->count);
}

/* The DDC's own ports, and whatever leads back to the CDC, would send hosts in circles. */
static bool is_relayed(const struct pulled_log *log, const struct record_draft *draft)
{
	struct endpoint at = {.port = (uint16_t)strtoul(draft->trsvcid, NULL, 10)};

	if (strcmp(draft->nqn, log->own_nqn) == 0)
		return false;
	return draft->fields.subtype == SUBTYPE_NVME || !ip_parse(&at.ip, draft->traddr) ||
	       !nodes_listen_at(log->nodes, &at);
}

static bool is_usable(const struct pulled_log *log, struct record_draft *draft, struct reader entry,
		      struct wire_error *failure)
{
	uint8_t subtype = draft->fields.subtype;

	if (subtype != SUBTYPE_NVME && subtype != SUBTYPE_REFERRAL)
		return FAIL(&failure->error, "SUBTYPE %u is reserved", subtype);
	if (!draft->nqn[0])
		return FAIL(&failure->error, "the NQN is empty, too long or not text");
	return (entry.left == ENTRY_SIZE || entry_decode_attributes(draft, entry, failure)) &&
	       record_draft_finish(draft, &log->ddc, &failure->error);
}

static bool take_entry(struct pulled_log *log, struct reader entry, struct error *error)
{
	struct record_draft draft;
	struct wire_error failure;

	/* Zeros are what a read past the end gives. Taking them for entries would drop real ones.
	 */
	if (entry.at[0] == 0)
		return FAIL(error, "entry %" PRIu64 " of its log is empty", log->parsed);
	entry_decode(&draft, entry.at);
	if (draft.fields.subtype == SUBTYPE_CURRENT)
		return true;
	if (!is_usable(log, &draft, entry, &failure)) {
		log->skipped++;
		log->why_skipped = failure.error;
	} else if (is_relayed(log, &draft)) {
		record_write(&log->records, &draft.fields);
	}
	return log->records.len < COMMAND_MAX - MIB ||
	       FAIL(error, "its entries are too large in all");
}

bool pulled_log_feed(struct pulled_log *log, struct reader bytes, struct error *error)
{
	log->offset += bytes.left;
	buf_append(&log->partial, bytes.at, bytes.left);

	/* Nothing marks a basic entry among extended ones, so a log must have one kind only. */
	bool extended = log->extended && log->size > LOG_HEADER_SIZE + log->count * ENTRY_SIZE;
	struct reader rest = reader_of(log->partial.data, log->partial.len), entry;
	for (struct reader in = rest;
	     log->parsed < log->count && entry_split(&in, extended, &entry); rest = in) {
		if (!take_entry(log, entry, error))
			return false;
		log->parsed++;
	}
	if (log->parsed < log->count && (rest.left > ENTRY_SIZE_MAX || log->offset >= log->size))
		return FAIL(error, "entry %" PRIu64 " of its log has a wrong length", log->parsed);
	buf_consume(&log->partial,
		    log->parsed < log->count ? log->partial.len - rest.left : SIZE_MAX);
	return true;
}
