#include "common/text_check.h"

#include "common/character.h"

static const char *skip_clean(const char *text)
{
	for (size_t len; (len = character_printable_len(text));)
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

bool text_check_clean(const char *text, struct error *error)
{
	char name[CHARACTER_NAME_SIZE];

	text = skip_clean(text);
	return !*text || FAIL(error, "has %s", character_name(name, text));
}

bool text_check_ascii(const char *text, struct error *error)
{
	char name[CHARACTER_NAME_SIZE];

	text = skip_ascii(text);
	return !*text ||
	       FAIL(error, "has %s, and must be printable ASCII", character_name(name, text));
}

void text_escape(struct buf *out, const char *text)
{
	while (*text) {
		size_t len = character_printable_len(text);

		if (len)
			buf_append(out, text, len);
		else
			buf_printf(out, "\\x%02x", (uint8_t)*text);
		text += len ? len : 1;
	}
}

void text_shell_word(struct buf *out, const char *text)
{
	static const char plain[] =
		"abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789._-:@/+";

	buf_printf(out, "%s", text[0] == '-' ? "-- " : "");
	if (text[0] && !text[strspn(text, plain)]) {
		buf_printf(out, "%s", text);
		return;
	}
	buf_u8(out, '\'');
	for (; *text; text++)
		buf_printf(out, *text == '\'' ? "'\\%c'" : "%c", *text);
	buf_u8(out, '\'');
}
