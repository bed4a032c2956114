/*
 * Replicated commands are accepted or refused by what is printable and what is blank, so both must
 * be the same on every node and in the replay of an old log. That is why they are fixed ranges
 * here, and not Unicode's properties, which change with the library's version.
 */
#include "common/character.h"

#include <stdio.h>
#include <unistr.h>
#include <uniwidth.h>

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

/* The length of the character at text, or 0 at the end and for invalid UTF-8. */
static size_t decode(const char *text, ucs4_t *code)
{
	*code = 0;

	int len = u8_strmbtouc(code, (const uint8_t *)text);
	return (size_t)MAX_OF(len, 0);
}

size_t character_printable_len(const char *text)
{
	ucs4_t code;
	size_t len = decode(text, &code);

	return code < 0x20 || (code >= 0x7f && code < 0xa0) ? 0 : len;
}

size_t character_blank_len(const char *text)
{
	ucs4_t code;
	size_t len = decode(text, &code);
	const struct lookalike *known = find_lookalike(code);

	return known && known->blank ? len : 0;
}

void character_make_spaces_plain(char *text)
{
	char *out = text;

	for (size_t len; *text; text += MAX_OF(len, 1)) {
		len = character_blank_len(text);
		if (!len)
			*out++ = *text;
		else if (len == 1 || u8_width((const uint8_t *)text, len, "UTF-8"))
			*out++ = ' ';
	}
	*out = '\0';
}

const char *character_name(char out[CHARACTER_NAME_SIZE], const char *text)
{
	ucs4_t code;
	size_t len = decode(text, &code);
	const struct lookalike *known = find_lookalike(code);

	if (len == 0 && *text)
		snprintf(out, CHARACTER_NAME_SIZE, "a byte that is not UTF-8 (%02Xh)",
			 (uint8_t)*text);
	else if (known)
		snprintf(out, CHARACTER_NAME_SIZE, "%s (U+%04X)", known->name, code);
	else
		snprintf(out, CHARACTER_NAME_SIZE, "'%.*s' (U+%04X)", (int)len, text, code);
	return out;
}
