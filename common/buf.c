#include "common/buf.h"

#include <stdarg.h>
#include <stdio.h>

#include "common/bytes.h"

void buf_free(struct buf *buf)
{
	free(buf->data);
	*buf = (struct buf){0};
}

struct buf buf_move(struct buf *buf)
{
	struct buf moved = *buf;

	*buf = (struct buf){0};
	return moved;
}

uint8_t *buf_reserve(struct buf *buf, size_t len)
{
	if (!buf->data || buf->capacity - buf->len < len) {
		/* Limits count the bytes in use, so a large buffer must not have much to spare. */
		size_t step = buf->capacity < 256 * KIB ? buf->capacity : buf->capacity / 8;

		buf->capacity = MAX_OF(buf->len + len + 64, buf->capacity + step);
		buf->data = mem_resize(buf->data, buf->capacity);
	}
	return buf->data + buf->len;
}

uint8_t *buf_extend(struct buf *buf, size_t len)
{
	uint8_t *at = memset(buf_reserve(buf, len), 0, len);

	buf->len += len;
	return at;
}

void buf_append(struct buf *buf, const void *bytes, size_t len)
{
	if (len == 0)
		return;
	memcpy(buf_reserve(buf, len), bytes, len);
	buf->len += len;
}

bool buf_equal(const struct buf *a, const struct buf *b)
{
	return a->len == b->len && (a->len == 0 || memcmp(a->data, b->data, a->len) == 0);
}

void buf_consume(struct buf *buf, size_t len)
{
	if (len >= buf->len) {
		buf_free(buf);
	} else if (len > 0) {
		buf->len -= len;
		memmove(buf->data, buf->data + len, buf->len);
	}
}

void buf_printf(struct buf *buf, const char *format, ...)
{
	size_t room = 128;

	for (;;) {
		va_list args;

		va_start(args, format);
		int len = vsnprintf((char *)buf_reserve(buf, room), room, format, args);
		va_end(args);
		if (len < 0)
			return;
		if ((size_t)len < room) {
			buf->len += (size_t)len;
			return;
		}
		room = (size_t)len + 1;
	}
}

const char *buf_text(struct buf *buf)
{
	*buf_reserve(buf, 1) = 0;
	return (const char *)buf->data;
}

void buf_u8(struct buf *buf, uint8_t value)
{
	buf_append(buf, &value, 1);
}

void buf_u16(struct buf *buf, uint16_t value)
{
	put16(buf_extend(buf, 2), value);
}

void buf_u32(struct buf *buf, uint32_t value)
{
	put32(buf_extend(buf, 4), value);
}

void buf_u64(struct buf *buf, uint64_t value)
{
	put64(buf_extend(buf, 8), value);
}

void buf_blob(struct buf *buf, const void *bytes, size_t len)
{
	buf_u32(buf, (uint32_t)len);
	buf_append(buf, bytes, len);
}

void buf_str(struct buf *buf, const char *text)
{
	buf_append(buf, text, strlen(text) + 1);
}

struct reader reader_of(const void *bytes, size_t len)
{
	return (struct reader){.at = bytes ? bytes : "", .left = bytes ? len : 0};
}

struct reader reader_of_buf(const struct buf *buf)
{
	return reader_of(buf->data, buf->len);
}

const uint8_t *reader_take(struct reader *reader, size_t len)
{
	const uint8_t *at = reader->at;

	if (reader->failed || len > reader->left) {
		reader->failed = true;
		return NULL;
	}
	reader->at += len;
	reader->left -= len;
	return at;
}

void reader_copy(struct reader *reader, void *out, size_t len)
{
	const uint8_t *at = reader_take(reader, len);

	if (at)
		memcpy(out, at, len);
	else
		memset(out, 0, len);
}

static uint64_t read_integer(struct reader *reader, size_t len)
{
	uint8_t bytes[8] = {0};

	reader_copy(reader, bytes, len);
	return get64(bytes);
}

uint8_t reader_u8(struct reader *reader)
{
	return (uint8_t)read_integer(reader, 1);
}

uint16_t reader_u16(struct reader *reader)
{
	return (uint16_t)read_integer(reader, 2);
}

uint32_t reader_u32(struct reader *reader)
{
	return (uint32_t)read_integer(reader, 4);
}

uint64_t reader_u64(struct reader *reader)
{
	return read_integer(reader, 8);
}

struct reader reader_blob(struct reader *reader)
{
	size_t len = reader_u32(reader);

	return reader_of(reader_take(reader, len), len);
}

const char *reader_str(struct reader *reader)
{
	size_t len = strnlen((const char *)reader->at, reader->left);
	const uint8_t *at = reader_take(reader, len + 1);

	return at ? (const char *)at : "";
}

bool reader_more(const struct reader *reader)
{
	return !reader->failed && reader->left > 0;
}

bool reader_done(const struct reader *reader)
{
	return !reader->failed && reader->left == 0;
}
