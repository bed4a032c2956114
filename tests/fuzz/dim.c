/* The task, then a DIM command's data. */
#include "server/wire/dim.h"
#include "tests/fuzz/fuzz.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	static const struct dim_sender sender = {FUZZ_DDC, {IP_V4, {192, 0, 2, 1}}};
	struct reader in = reader_of(data, size);
	unsigned task = reader_u8(&in) & 0xf;
	struct wire_error failure = {0};
	struct dim_header header;
	struct buf records = {0};

	REQUIRE(dim_decode(&header, &records, task, in, &sender, &failure) ? records.len
									   : failure.status);
	buf_free(&records);
	return 0;
}
