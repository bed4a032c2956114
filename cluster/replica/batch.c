#include "cluster/replica/batch.h"

#include "common/bytes.h"

void batch_write_item(struct buf *out, const struct batch_item *item)
{
	buf_u64(out, item->session);
	buf_u64(out, item->sequence);
	buf_blob(out, item->command.at, item->command.left);
}

size_t batch_size(size_t items_len)
{
	return round_up(BATCH_HEADER_SIZE + items_len, 8);
}

void batch_encode(uint8_t *out, const struct batch *batch)
{
	size_t len = batch->items.left;

	memset(out + batch_size(len) - 8, 0, 8);
	out[0] = BATCH_VERSION;
	put64(out + 1, batch->wall_ms);
	put64(out + 9, batch->elapsed_ms);
	put32(out + 17, (uint32_t)len);
	memcpy(out + BATCH_HEADER_SIZE, batch->items.at, len);
}

bool batch_decode(struct batch *batch, struct reader bytes)
{
	uint8_t version = reader_u8(&bytes);

	batch->wall_ms = reader_u64(&bytes);
	batch->elapsed_ms = reader_u64(&bytes);
	batch->items = reader_blob(&bytes);
	return version == BATCH_VERSION && !bytes.failed;
}

bool batch_next_item(struct reader *items, struct batch_item *item)
{
	item->session = reader_u64(items);
	item->sequence = reader_u64(items);
	item->command = reader_blob(items);
	return !items->failed;
}
