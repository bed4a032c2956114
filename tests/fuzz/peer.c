/* What one node sends another, apart from Raft's own messages: a greeting, or a log entry. */
#include "cluster/replica/batch.h"
#include "tests/fuzz/fuzz.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct buf again = {0};
	struct command command;
	struct hello hello;
	struct batch batch;
	struct error error;

	if (hello_read(&hello, reader_of(data, size), &error)) {
		hello_write(&again, &hello);
		REQUIRE(hello_read(&hello, reader_of_buf(&again), &error));
		buf_free(&again);
	}
	if (!batch_decode(&batch, reader_of(data, size)))
		return 0;
	const uint8_t *items = batch.items.at;
	for (struct batch_item item; batch_next_item(&batch.items, &item);) {
		command_decode(&command, item.command);
		batch_write_item(&again, &item);
	}
	REQUIRE(!again.len || memcmp(again.data, items, again.len) == 0);
	buf_free(&again);
	return 0;
}
