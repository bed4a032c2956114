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
		size_t len = zonegroup_wire_size(&packed);

		fz_write_fragment(&again, FZ_GET, 0, &packed, 0, len);
		REQUIRE(len <= size && memcmp(again.data + FZ_HEADER_SIZE, data, len) == 0);
	}
	buf_free(&wire);
	buf_free(&packed);
	buf_free(&again);
	return 0;
}
