#include "server/wire/logpage.h"

#include "common/bytes.h"

struct logpage logpage_copy(const struct logpage *log)
{
	page_ref(log->parts[0]);
	page_ref(log->parts[1]);
	return *log;
}

void logpage_free(struct logpage *log)
{
	page_unref(log->parts[0]);
	page_unref(log->parts[1]);
	log->parts[0] = log->parts[1] = NULL;
}

static size_t count_of(const struct page *page)
{
	return page ? page->count : 0;
}

/* Where entry i of a page starts; with i as its count, where the page ends. */
static uint64_t start_of(const struct page *page, size_t i, bool extended)
{
	if (!page || !extended)
		return (uint64_t)i * ENTRY_SIZE;
	return i < page->count ? page->items[i].extended_offset : page->extended_size;
}

static uint64_t size_of(const struct page *page, bool extended)
{
	return start_of(page, count_of(page), extended);
}

size_t logpage_count(const struct logpage *log)
{
	return count_of(log->parts[0]) + count_of(log->parts[1]);
}

uint64_t logpage_size(const struct logpage *log)
{
	return LOG_HEADER_SIZE + size_of(log->parts[0], log->extended) +
	       size_of(log->parts[1], log->extended);
}

bool logpage_offset_of(const struct logpage *log, uint64_t index, uint64_t *offset)
{
	size_t own = count_of(log->parts[0]);

	if (index > logpage_count(log))
		return false;
	if (index == 0)
		*offset = 0;
	else if (index <= own)
		*offset = LOG_HEADER_SIZE + start_of(log->parts[0], index - 1, log->extended);
	else
		*offset = LOG_HEADER_SIZE + size_of(log->parts[0], log->extended) +
			  start_of(log->parts[1], index - 1 - own, log->extended);
	return true;
}

/* The last entry that starts at or before offset. */
static size_t entry_at(const struct page *page, uint64_t offset, bool extended)
{
	size_t low = 0, high = page->count;

	if (!extended)
		return offset / ENTRY_SIZE;
	while (high - low > 1) {
		size_t middle = low + (high - low) / 2;

		*(page->items[middle].extended_offset <= offset ? &low : &high) = middle;
	}
	return low;
}

/* Renders the bytes from offset to end of the page's entries. */
static void render_entries(const struct page *page, bool extended, uint64_t offset, uint64_t end,
			   uint8_t *out)
{
	for (size_t i = entry_at(page, offset, extended); offset < end; i++) {
		const struct page_item *item = &page->items[i];
		size_t size = entry_wire_size(item->record, extended);
		size_t skip = offset - start_of(page, i, extended);
		size_t len = MIN_OF(size - skip, end - offset);

		if (len == size) {
			entry_encode(out, item->record, item->ncc, extended);
		} else {
			uint8_t whole[EXTENDED_ENTRY_SIZE + ATTRIBUTES_MAX];

			memset(whole, 0, size);
			entry_encode(whole, item->record, item->ncc, extended);
			memcpy(out, whole + skip, len);
		}
		out += len;
		offset += len;
	}
}

void logpage_render(const struct logpage *log, uint64_t offset, uint8_t *out, size_t len)
{
	uint8_t header[LOG_AT_LENGTH + 4] = {0};
	uint64_t start = LOG_HEADER_SIZE;

	if (offset < sizeof(header)) {
		put64(header, log->genctr);
		put64(header + LOG_AT_COUNT, logpage_count(log));
		header[LOG_AT_FLAGS] = log->flags;
		put32(header + LOG_AT_LENGTH, (uint32_t)logpage_size(log));
		memcpy(out, header + offset, MIN_OF(len, sizeof(header) - offset));
	}
	for (size_t i = 0; i < ARRAY_LEN(log->parts); i++) {
		uint64_t end = start + size_of(log->parts[i], log->extended);
		uint64_t from = MAX_OF(offset, start), to = MIN_OF(offset + len, end);

		if (log->parts[i] && from < to)
			render_entries(log->parts[i], log->extended, from - start, to - start,
				       out + (from - offset));
		start = end;
	}
}
