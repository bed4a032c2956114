/* A DDC's Discovery log. The size of the pieces in which it is read must make no difference. */
#include "server/pull/relay.h"
#include "tests/fuzz/fuzz.h"

static bool read_log(struct relay *relay, struct reader in, size_t piece)
{
	static const struct nodes nodes;
	const uint8_t *header = reader_take(&in, LOG_HEADER_SIZE);
	struct log_parser log = {relay_sink(relay)};
	struct error error;

	*relay = (struct relay){{IP_V4, {192, 0, 2, 1}}, FUZZ_CDC, &nodes, 100};
	bool ok = header && log_parser_begin(&log, header, &error) &&
		  log.size <= LOG_HEADER_SIZE + in.left;
	while (ok && log.offset < log.size) {
		size_t len = MIN_OF(piece, log.size - log.offset);

		ok = log_parser_feed(&log, reader_of(reader_take(&in, len), len), &error);
	}
	REQUIRE(!ok || log.parsed == log.count);
	log_parser_free(&log);
	return ok;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct relay whole, pieces;
	bool ok = read_log(&whole, reader_of(data, size), SIZE_MAX);

	REQUIRE(ok == read_log(&pieces, reader_of(data, size), 700));
	REQUIRE(!ok || whole.records.len == pieces.records.len);
	relay_free(&whole);
	relay_free(&pieces);
	return 0;
}
