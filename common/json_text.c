#include "common/json_text.h"

#include "common/character.h"

struct source {
	struct reader text;
	bool (*pause)(void);
};

static size_t next_chunk(void *out, size_t len, void *context)
{
	struct source *source = context;

	if (source->pause)
		source->pause();
	len = MIN_OF(len, source->text.left);
	reader_copy(&source->text, out, len);
	return len;
}

/* jansson's messages end with the text at fault. That may be a secret key, so it is cut off. */
void json_text_explain(const json_error_t *problem, struct error *error)
{
	const char *quote = strstr(problem->text, " near '");
	enum json_error_code code = json_error_code(problem);

	/* jansson names no line when an allocation fails. */
	if (problem->line < 0) {
		error_format(error, "there is not enough memory to read it");
		return;
	}
	if (code == json_error_null_character || code == json_error_null_byte_in_key)
		error_format(error, "a text has a NUL character (U+0000)");
	else
		error_format(error, "%.*s",
			     (int)(quote ? (size_t)(quote - problem->text) : strlen(problem->text)),
			     problem->text);
	error_prepend(error, "line %d, column %d: ", problem->line, problem->column);
}

json_t *json_text_parse(struct buf *text, bool (*pause)(void), struct error *error)
{
	const char *bytes = buf_text(text);
	struct source source = {reader_of(bytes, text->len), pause};
	json_error_t problem;

	/* jansson would take a NUL for the end, and has no word for a mark. */
	if (strlen(bytes) < text->len || strncmp(bytes, UTF8_MARK, strlen(UTF8_MARK)) == 0) {
		error_format(error, "it must be UTF-8, without a byte order mark or a NUL byte");
		return NULL;
	}
	json_t *value = json_load_callback(next_chunk, &source, JSON_TEXT_FLAGS, &problem);
	if (value)
		return value;
	json_text_explain(&problem, error);
	if (json_error_code(&problem) == json_error_invalid_utf8)
		error_prepend(error, "it must be UTF-8: ");
	return NULL;
}

/*
 * jansson 2.14 on 64 bits, with malloc's overhead: an object with its first buckets, an array with
 * its first slots, half a key or a string, and a number with its slot. Counting them inside strings
 * too errs on the safe side, and needs no state.
 */
size_t json_text_cost(const char *bytes, size_t len)
{
	static const uint8_t costs[UINT8_MAX + 1] = {
		['{'] = 224, ['['] = 160, ['"'] = 40, [','] = 40};
	size_t cost = len;

	for (size_t i = 0; i < len; i++)
		cost += costs[(uint8_t)bytes[i]];
	return cost;
}
