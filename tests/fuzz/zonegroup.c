/* A ZoneGroup's wire form. Whatever is accepted must come back byte for byte. */
#include "server/wire/zoning.h"
#include "tests/fuzz/fuzz.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	static const struct fz_name name = {FUZZ_DDC, "g"};
	struct buf wire = {0}, packed = {0}, again = {0};
	struct outcome outcome = {0};

	buf_append(&wire, data, size);
	if (fz_pack(&packed, &wire, &name, &outcome)) {
		struct zoneset none = {0}, zones = {0};

		REQUIRE(zoneset_delta_to(&none, reader_of_buf(&packed), &zones));
		size_t len = zoneset_wire_size(&zones), cut = len ? size * 7 % len : 0;
		REQUIRE(len <= size);
		fz_write_fragment(&again, FZ_GET, 0, &zones, 0, cut);
		REQUIRE(memcmp(again.data + FZ_HEADER_SIZE, data, cut) == 0);
		buf_free(&again);
		fz_write_fragment(&again, FZ_GET, 0, &zones, cut, len - cut);
		REQUIRE(memcmp(again.data + FZ_HEADER_SIZE, data + cut, len - cut) == 0);
		zoneset_free(&zones);
	}
	buf_free(&wire);
	buf_free(&packed);
	buf_free(&again);
	return 0;
}
