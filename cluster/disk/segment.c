#include "cluster/disk/segment.h"

#include <isa-l/crc.h>

#include "common/bytes.h"

#define FORMAT 1
#define ENTRY_HEADER_SIZE 16
#define POLYNOMIAL 0x04c11db7U

/* ISA-L inverts the value before and after, and libraft does neither. */
uint32_t segment_checksum(const void *bytes, size_t len)
{
	return ~crc32_ieee(UINT32_MAX, bytes, len);
}

void log_entries_cut(struct log_entries *entries, size_t keep)
{
	while (entries->count > keep)
		free(entries->items[--entries->count].buf.base);
	if (keep)
		return;
	free(entries->items);
	*entries = (struct log_entries){0};
}

void log_entries_drop(struct log_entries *entries, size_t count)
{
	for (size_t i = 0; i < count; i++)
		free(entries->items[i].buf.base);
	entries->count -= count;
	if (count)
		memmove(entries->items, entries->items + count,
			entries->count * sizeof(*entries->items));
}

void log_entries_add(struct log_entries *entries, struct raft_entry entry)
{
	if (entries->count == entries->capacity) {
		entries->capacity = 2 * entries->capacity + 4;
		entries->items = mem_check(
			realloc(entries->items, entries->capacity * sizeof(*entries->items)));
	}
	entry.buf.base =
		memcpy(mem_check(malloc(MAX_OF(entry.buf.len, 1))), entry.buf.base, entry.buf.len);
	entry.batch = NULL;
	entries->items[entries->count++] = entry;
}

void segment_write_start(struct buf *out)
{
	buf_u64(out, FORMAT);
}

void segment_write_entry(struct buf *out, const struct raft_entry *entry)
{
	uint8_t header[8 + ENTRY_HEADER_SIZE] = {1};

	put64(header + 8, entry->term);
	header[16] = (uint8_t)entry->type;
	put32(header + 20, (uint32_t)entry->buf.len);
	buf_u32(out, segment_checksum(header, sizeof(header)));
	buf_u32(out, segment_checksum(entry->buf.base, entry->buf.len));
	buf_append(out, header, sizeof(header));
	buf_append(out, entry->buf.base, entry->buf.len);
}

static bool read_batch(struct reader *in, struct log_entries *entries)
{
	uint32_t header_sum = reader_u32(in), data_sum = reader_u32(in);
	const uint8_t *header = in->at;
	uint64_t count = reader_u64(in);
	size_t len = 0;

	if (count == 0 || count > in->left / ENTRY_HEADER_SIZE)
		return false;
	const uint8_t *each = reader_take(in, count * ENTRY_HEADER_SIZE);
	if (segment_checksum(header, 8 + count * ENTRY_HEADER_SIZE) != header_sum)
		return false;
	for (size_t i = 0; i < count; i++)
		len += get32(each + i * ENTRY_HEADER_SIZE + 12);
	const uint8_t *data = reader_take(in, len);
	if (in->failed || segment_checksum(data, len) != data_sum)
		return false;
	for (; count--; each += ENTRY_HEADER_SIZE) {
		struct raft_entry entry = {get64(each), each[8], {(void *)data, get32(each + 12)}};

		log_entries_add(entries, entry);
		data += entry.buf.len;
	}
	return true;
}

size_t segment_read(struct reader bytes, struct log_entries *entries)
{
	size_t size = bytes.left, used = 0;

	if (reader_u64(&bytes) != FORMAT)
		return 0;
	while (read_batch(&bytes, entries))
		used = size - bytes.left;
	return used;
}

/* The checksum is linear, so one wrong bit leaves a power of x: that of its place from the end. */
static bool is_one_bit_off(uint32_t stored, const uint8_t *bytes, size_t len)
{
	uint32_t difference = stored ^ segment_checksum(bytes, len), power = 1;

	for (size_t bit = 0; difference && bit < 8 * len + 32; bit++) {
		if (power == difference)
			return true;
		power = power << 1 ^ (power >> 31 ? POLYNOMIAL : 0);
	}
	return false;
}

bool segment_has_flipped_bit(struct reader bytes, size_t used)
{
	uint64_t format = reader_u64(&bytes);

	reader_take(&bytes, used ? used - sizeof(format) : 0);
	uint32_t header_sum = reader_u32(&bytes), data_sum = reader_u32(&bytes);
	const uint8_t *header = reader_take(&bytes, 8 + ENTRY_HEADER_SIZE);
	if (bytes.failed || !header_sum || !data_sum)
		return false;
	if (segment_checksum(header, 8 + ENTRY_HEADER_SIZE) != header_sum)
		return is_one_bit_off(header_sum, header, 8 + ENTRY_HEADER_SIZE);
	size_t len = get32(header + 20);
	return __builtin_popcountll(format ^ FORMAT) == 1 ||
	       (len <= bytes.left && is_one_bit_off(data_sum, bytes.at, len));
}
