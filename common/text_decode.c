#include "common/text_decode.h"

#include <uniconv.h>
#include <unistr.h>

#include "common/character.h"

#define CURE "save the file as UTF-8, or as UTF-16 with a byte order mark"

static bool starts_with(struct buf *text, const char *mark)
{
	return strncmp(buf_text(text), mark, strlen(mark)) == 0;
}

static bool convert_utf16(struct buf *text)
{
	size_t len = 0;

	/* The library would drop half a character at the end without a word. */
	if (text->len % 2)
		return false;

	uint8_t *utf8 = u8_conv_from_encoding("UTF-16", iconveh_error, buf_text(text), text->len,
					      NULL, NULL, &len);
	if (!utf8)
		return false;
	buf_free(text);
	*text = (struct buf){utf8, len, len};
	return true;
}

static void unify_line_ends(struct buf *text)
{
	const char *bytes = buf_text(text);
	size_t kept = 0;

	/* A program that writes CR LF in Windows' text mode makes CR CR LF. */
	for (size_t i = 0; i < text->len; i++)
		if (bytes[i] != '\r' ||
		    (bytes[i + 1] != '\n' && strncmp(bytes + i, "\r\r\n", 3) != 0))
			text->data[kept++] = bytes[i] == '\r' ? '\n' : (uint8_t)bytes[i];
	/* Windows' copy command ends a file with Ctrl-Z. */
	text->len = kept - (kept && bytes[kept - 1] == '\x1a');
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
	if ((starts_with(text, "\xff\xfe") || starts_with(text, "\xfe\xff")) &&
	    !convert_utf16(text))
		return FAIL(error, "it is not valid UTF-16");
	if (starts_with(text, UTF8_MARK))
		buf_consume(text, strlen(UTF8_MARK));
	unify_line_ends(text);

	const char *bytes = buf_text(text);
	size_t len = strlen(bytes);
	if (len < text->len)
		return FAIL(error, "line %zu: has a NUL byte; " CURE, text_line_at(bytes, len));

	const uint8_t *bad = u8_check(text->data, len);
	return !bad || FAIL(error, "line %zu: has a byte that is not UTF-8 (%02Xh); " CURE,
			    text_line_at(bytes, (size_t)(bad - text->data)), *bad);
}
