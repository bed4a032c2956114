#include "common/text.h"

#include <ctype.h>
#include <iconv.h>
#include <stdio.h>
#include <time.h>

void text_from_field(char *out, const uint8_t *field, size_t width)
{
	size_t len = strnlen((const char *)field, width);

	while (len > 0 && field[len - 1] == ' ')
		len--;
	for (; len > 0 && *field == ' '; len--)
		field++;
	memcpy(out, field, len);
	out[len] = 0;
}

void text_to_field(uint8_t *field, size_t width, const char *text, char pad)
{
	size_t len = strnlen(text, width);

	memcpy(field, text, len);
	memset(field + len, pad, width - len);
}

void text_copy(char *out, size_t size, const char *text)
{
	size_t len = strnlen(text, size - 1);

	memmove(out, text, len);
	out[len] = 0;
}

/* The length of the printable character at text, or 0 if there is none. */
static size_t printable_len(const char *text)
{
	static const uint32_t lowest[] = {0, 0, 0xa0, 0x800, 0x10000};
	const uint8_t *p = (const uint8_t *)text;
	size_t len = p[0] >= 0xf0 ? 4 : p[0] >= 0xe0 ? 3 : 2;
	uint32_t code = p[0] & (0xffU >> (len + 1));

	if (p[0] < 0x80)
		return p[0] >= 0x20 && p[0] != 0x7f;
	if (p[0] < 0xc0 || p[0] > 0xf4)
		return 0;
	for (size_t i = 1; i < len; i++) {
		if ((p[i] & 0xc0) != 0x80)
			return 0;
		code = code << 6 | (p[i] & 0x3f);
	}
	if (code < lowest[len] || code > 0x10ffff || (code >= 0xd800 && code <= 0xdfff))
		return 0;
	return len;
}

bool text_is_clean(const char *text)
{
	for (size_t len; *text; text += len)
		if ((len = printable_len(text)) == 0)
			return false;
	return true;
}

bool text_is_ascii(const char *text)
{
	for (; *text; text++)
		if ((uint8_t)*text < 0x20 || (uint8_t)*text > 0x7e)
			return false;
	return true;
}

void text_escape(struct buf *out, const char *text)
{
	while (*text) {
		size_t len = printable_len(text);

		if (len)
			buf_append(out, text, len);
		else
			buf_printf(out, "\\x%02x", (uint8_t)*text);
		text += len ? len : 1;
	}
}

bool text_to_u64(const char *text, uint64_t max, uint64_t *value)
{
	uint64_t sum = 0;

	if (!*text)
		return false;
	for (; *text; text++) {
		unsigned digit = (unsigned)(*text - '0');

		if (digit > 9 || digit > max || sum > (max - digit) / 10)
			return false;
		sum = sum * 10 + digit;
	}
	*value = sum;
	return true;
}

void text_append_hex(struct buf *out, const uint8_t *bytes, size_t len)
{
	for (size_t i = 0; i < len; i++) {
		buf_u8(out, "0123456789abcdef"[bytes[i] >> 4]);
		buf_u8(out, "0123456789abcdef"[bytes[i] & 15]);
	}
}

bool text_parse_hex(struct buf *out, const char *text)
{
	for (; *text; text += 2) {
		if (!isxdigit((uint8_t)text[0]) || !isxdigit((uint8_t)text[1]))
			return false;
		buf_u8(out, (uint8_t)strtoul((char[]){text[0], text[1], 0}, NULL, 16));
	}
	return true;
}

void text_from_uuid(char out[UUID_TEXT_SIZE], const uint8_t uuid[16])
{
	for (size_t i = 0; i < 16; i++) {
		if (i == 4 || i == 6 || i == 8 || i == 10)
			*out++ = '-';
		out += snprintf(out, 3, "%02x", uuid[i]);
	}
}

void text_from_time(char out[TIME_TEXT_SIZE], uint64_t ms)
{
	time_t seconds = (time_t)(ms / 1000);
	struct tm parts;
	size_t len = strftime(out, TIME_TEXT_SIZE, "%FT%T", gmtime_r(&seconds, &parts));

	snprintf(out + len, TIME_TEXT_SIZE - len, ".%03uZ", (unsigned)(ms % 1000));
}

static bool from_utf16(struct buf *text)
{
	iconv_t converter = iconv_open("UTF-8", "UTF-16");
	struct buf utf8 = {0};
	size_t in_left = text->len, out_left = text->len * 2;

	if ((intptr_t)converter == -1)
		return false;
	char *in = (char *)text->data, *out = (char *)buf_extend(&utf8, out_left);
	bool ok = iconv(converter, &in, &in_left, &out, &out_left) != (size_t)-1;
	iconv_close(converter);
	utf8.len -= out_left;
	buf_free(text);
	*text = utf8;
	return ok;
}

static bool starts_with(const struct buf *text, const char *mark)
{
	return text->len >= strlen(mark) && memcmp(text->data, mark, strlen(mark)) == 0;
}

bool text_decode(struct buf *text, struct error *error)
{
	size_t kept = 0;

	if ((starts_with(text, "\xff\xfe") || starts_with(text, "\xfe\xff")) && !from_utf16(text))
		return FAIL(error, "it is not valid UTF-16");
	if (starts_with(text, "\xef\xbb\xbf"))
		buf_consume(text, 3);
	for (size_t i = 0; i < text->len; i++) {
		uint8_t byte = text->data[i];

		if (byte == 0)
			return FAIL(error, "it has a NUL byte; save it as UTF-8 text");
		if (byte != '\r' || i + 1 == text->len || text->data[i + 1] != '\n')
			text->data[kept++] = byte == '\r' ? '\n' : byte;
	}
	text->len = kept;
	return true;
}
