/* A DDC's Discovery log. The size of the pieces in which it is read must make no difference. */
#include "server/wire/log_parser.h"
#include "tests/fuzz/fuzz.h"

static bool read_log(struct pulled_log *log, struct reader in, size_t piece)
{
	static const struct nodes nodes;
	const uint8_t *header = reader_take(&in, LOG_HEADER_SIZE);
	struct error error;

	*log = (struct pulled_log){{IP_V4, {192, 0, 2, 1}}, FUZZ_CDC, &nodes, 100};
	bool ok = header && pulled_log_begin(log, header, &error) &&
		  log->size <= LOG_HEADER_SIZE + in.left;
	while (ok && log->offset < log->size) {
		size_t len = MIN_OF(piece, log->size - log->offset);

		ok = pulled_log_feed(log, reader_of(reader_take(&in, len), len), &error);
	}
	return ok;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct pulled_log whole, pieces;
	bool ok = read_log(&whole, reader_of(data, size), SIZE_MAX);

	REQUIRE(ok == read_log(&pieces, reader_of(data, size), 700));
	REQUIRE(!ok || (whole.parsed == whole.count && whole.records.len == pieces.records.len));
	pulled_log_free(&whole);
	pulled_log_free(&pieces);
	return 0;
}
