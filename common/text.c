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

void text_copy_lower(char *out, size_t size, const char *text)
{
	text_copy(out, size, text);
	for (; *out; out++)
		*out = (char)tolower((unsigned char)*out);
}

/* The length of the character at text, or 0 if that is not UTF-8. */
static size_t next_character(const char *text, uint32_t *code)
{
	static const uint32_t lowest[] = {0, 0, 0x80, 0x800, 0x10000};
	const uint8_t *p = (const uint8_t *)text;
	size_t len = p[0] >= 0xf0 ? 4 : p[0] >= 0xe0 ? 3 : 2;

	*code = p[0];
	if (p[0] < 0x80)
		return 1;
	if (p[0] < 0xc0 || p[0] > 0xf4)
		return 0;
	*code &= 0xffU >> (len + 1);
	for (size_t i = 1; i < len; i++) {
		if ((p[i] & 0xc0) != 0x80)
			return 0;
		*code = *code << 6 | (p[i] & 0x3f);
	}
	if (*code < lowest[len] || *code > 0x10ffff || (*code >= 0xd800 && *code <= 0xdfff))
		return 0;
	return len;
}

/* The length of the printable character at text, or 0 if there is none. */
static size_t printable_len(const char *text)
{
	uint32_t code;
	size_t len = next_character(text, &code);

	return code < 0x20 || (code >= 0x7f && code < 0xa0) ? 0 : len;
}

static const char *skip_clean(const char *text)
{
	for (size_t len; (len = printable_len(text));)
		text += len;
	return text;
}

static const char *skip_ascii(const char *text)
{
	while ((uint8_t)*text >= 0x20 && (uint8_t)*text < 0x7f)
		text++;
	return text;
}

bool text_is_clean(const char *text)
{
	return !*skip_clean(text);
}

bool text_is_ascii(const char *text)
{
	return !*skip_ascii(text);
}

/* Characters that are hard to tell on a screen. The first range that holds one names it. */
static const struct lookalike {
	uint32_t first, last;
	bool blank;
	const char *name;
} lookalikes[] = {
	{'\t', '\t', true, "a tab"},
	{'\n', '\r', true, "a line break"},
	{0x1b, 0x1b, false, "a terminal's escape code"},
	{0, 0x1f, false, "a control character"},
	{' ', ' ', true, "a space"},
	{0x7f, 0x9f, false, "a control character"},
	{0xa0, 0xa0, true, "a no-break space"},
	{0xad, 0xad, true, "a soft hyphen"},
	{0x300, 0x36f, false, "a combining accent"},
	{0x2000, 0x200a, true, "a typographic space"},
	{0x200b, 0x200f, true, "an invisible character"},
	{0x2010, 0x2015, false, "a typographic dash"},
	{0x2018, 0x201f, false, "a typographic quotation mark"},
	{0x2028, 0x202f, true, "an invisible character"},
	{0x2060, 0x2069, true, "an invisible character"},
	{0x3000, 0x3000, true, "a full-width space"},
	{0xfeff, 0xfeff, true, "a byte order mark"},
	{0xff01, 0xff5e, false, "a full-width character"},
};

static const struct lookalike *find_lookalike(uint32_t code)
{
	for (size_t i = 0; i < ARRAY_LEN(lookalikes); i++)
		if (code >= lookalikes[i].first && code <= lookalikes[i].last)
			return &lookalikes[i];
	return NULL;
}

const char *text_name_character(char out[CHARACTER_NAME_SIZE], const char *text)
{
	uint32_t code;
	size_t len = next_character(text, &code);
	const struct lookalike *known = find_lookalike(code);

	if (len == 0)
		snprintf(out, CHARACTER_NAME_SIZE, "a byte that is not UTF-8 (%02Xh)",
			 (uint8_t)*text);
	else if (known)
		snprintf(out, CHARACTER_NAME_SIZE, "%s (U+%04X)", known->name, code);
	else
		snprintf(out, CHARACTER_NAME_SIZE, "'%.*s' (U+%04X)", (int)len, text, code);
	return out;
}

size_t text_blank_len(const char *text)
{
	uint32_t code;
	size_t len = next_character(text, &code);
	const struct lookalike *known = find_lookalike(code);

	return known && known->blank ? len : 0;
}

bool text_check_clean(const char *text, struct error *error)
{
	char name[CHARACTER_NAME_SIZE];

	text = skip_clean(text);
	return !*text || FAIL(error, "has %s", text_name_character(name, text));
}

bool text_check_ascii(const char *text, struct error *error)
{
	char name[CHARACTER_NAME_SIZE];

	text = skip_ascii(text);
	return !*text ||
	       FAIL(error, "has %s, and must be printable ASCII", text_name_character(name, text));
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

static bool from_utf16(struct buf *text, const char *encoding)
{
	iconv_t converter = iconv_open("UTF-8", encoding);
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

/* By the byte order mark, or else by two characters that are ASCII; NULL for UTF-8. */
static const char *utf16_kind(const struct buf *text)
{
	const uint8_t *p = text->data;

	if (starts_with(text, "\xff\xfe") || starts_with(text, "\xfe\xff"))
		return "UTF-16";
	if (text->len >= 4 && p[0] && !p[1] && p[2] && !p[3])
		return "UTF-16LE";
	return text->len >= 4 && !p[0] && p[1] && !p[2] && p[3] ? "UTF-16BE" : NULL;
}

static void blank_fence(struct buf *text)
{
	char *first = (char *)buf_text(text), *last = first + text->len;

	first += strspn(first, " \n");
	while (last > first && strchr(" \n", last[-1]))
		last--;
	if (last - first < 7 || strncmp(first, "```", 3) != 0 || strncmp(last - 4, "\n```", 4) != 0)
		return;
	memset(first, ' ', strcspn(first, "\n"));
	memset(last - 3, ' ', 3);
}

size_t text_line_at(const char *text, size_t offset)
{
	size_t line = 1;

	for (size_t i = 0; i < offset; i++)
		line += text[i] == '\n';
	return line;
}

bool text_decode(struct buf *text, struct error *error)
{
	const char *utf16 = utf16_kind(text);
	size_t kept = 0;

	if (starts_with(text, "PK\3\4") || starts_with(text, "\xd0\xcf\x11\xe0"))
		return FAIL(error, "it is a workbook or an archive, not text; save a sheet as CSV");
	if (starts_with(text, "{\\rtf"))
		return FAIL(error, "it is rich text; save it as plain text");
	if (utf16 && !from_utf16(text, utf16))
		return FAIL(error, "it is not valid UTF-16");
	if (starts_with(text, "\xef\xbb\xbf"))
		buf_consume(text, 3);

	const char *bytes = buf_text(text);
	for (size_t i = 0; i < text->len; i++) {
		if (!bytes[i])
			return FAIL(error, "line %zu: has a NUL byte; save it as UTF-8 text",
				    text_line_at(bytes, kept));
		/* A program that writes CR LF in Windows' text mode makes CR CR LF. */
		if (bytes[i] != '\r' ||
		    (bytes[i + 1] != '\n' && strncmp(bytes + i, "\r\r\n", 3) != 0))
			text->data[kept++] = bytes[i] == '\r' ? '\n' : (uint8_t)bytes[i];
	}
	/* Windows' copy command ends a file with Ctrl-Z. */
	text->len = kept - (kept && bytes[kept - 1] == '\x1a');
	blank_fence(text);
	return true;
}
