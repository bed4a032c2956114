#include "server/wire/log_parser.h"

#include <inttypes.h>

#include "common/bytes.h"

#define ENTRY_SIZE_MAX (16 * KIB)

void log_parser_free(struct log_parser *log)
{
	buf_free(&log->partial);
}

bool log_parser_begin(struct log_parser *log, const uint8_t header[LOG_HEADER_SIZE],
		      struct error *error)
{
	log_parser_free(log);
	log->genctr = get64(header);
	log->count = get64(header + LOG_AT_COUNT);
	/* By what the controller says it sent, not by what was asked of it. */
	log->flags = header[LOG_AT_FLAGS];
	log->extended = log->flags & LSP_EXTENDED;
	log->offset = LOG_HEADER_SIZE;
	log->parsed = 0;
	if (get16(header + LOG_AT_FORMAT) != 0)
		return FAIL(error, "its log has the unknown format %u",
			    get16(header + LOG_AT_FORMAT));
	if (!log->sink.begin(log->sink.context, log->count, error))
		return false;
	log->size = LOG_HEADER_SIZE + log->count * ENTRY_SIZE;
	if (!log->extended || log->count == 0)
		return true;
	uint64_t least = log->size;
	log->size = get32(header + LOG_AT_LENGTH);
	return (log->size >= least && log->size <= LOG_HEADER_SIZE + log->count * ENTRY_SIZE_MAX &&
		log->size % 4 == 0) ||
	       FAIL(error, "its log's length does not fit its %" PRIu64 " entries", log->count);
}

bool log_parser_feed(struct log_parser *log, struct reader bytes, struct error *error)
{
	log->offset += bytes.left;
	buf_append(&log->partial, bytes.at, bytes.left);

	/* Nothing marks a basic entry among extended ones, so a log must have one kind only. */
	bool extended = log->extended && log->size > LOG_HEADER_SIZE + log->count * ENTRY_SIZE;
	struct reader rest = reader_of(log->partial.data, log->partial.len), entry;
	for (struct reader in = rest;
	     log->parsed < log->count && entry_split(&in, extended, &entry) &&
	     entry.left <= ENTRY_SIZE_MAX;
	     rest = in) {
		/* A read past the end gives zeros. Taken for entries, they would hide real ones. */
		if (entry.at[0] == 0)
			return FAIL(error, "entry %" PRIu64 " of its log is empty", log->parsed);
		if (!log->sink.take(log->sink.context, entry, error))
			return false;
		log->parsed++;
	}
	if (log->parsed < log->count && (rest.left > ENTRY_SIZE_MAX || log->offset >= log->size))
		return FAIL(error, "entry %" PRIu64 " of its log has a wrong length", log->parsed);
	buf_consume(&log->partial,
		    log->parsed < log->count ? log->partial.len - rest.left : SIZE_MAX);
	return true;
}
