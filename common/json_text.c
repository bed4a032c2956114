#include "common/json_text.h"

#include <ctype.h>

#include "common/text.h"

#define SPACES " \t\n"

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

/* What people write that JSON forbids, judged by the last byte that the parser took; or NULL. */
static const char *usual_mistake(const char *text, const char *last)
{
	const char *before = last;

	while (before > text && strchr(SPACES, *--before))
		;
	if (*last == '/' || *last == '#')
		return "JSON has no comments";
	if ((*last == ']' || *last == '}') && *before == ',')
		return "JSON allows no comma after the last item";
	if (*last == '\'')
		return "JSON takes only double quotation marks";
	if (isalpha((unsigned char)*last))
		return "a word other than true, false and null needs double quotation marks; NaN "
		       "and "
		       "Infinity are not numbers in JSON";
	return NULL;
}

/* jansson's own messages end with the text at fault, which may be a key. That is never shown. */
static void explain(const char *text, const json_error_t *problem, struct error *error)
{
	const char *last = text + MAX_OF(problem->position, 1) - 1, *start = last;
	const char *quote = strstr(problem->text, " near '"), *mistake = NULL;
	enum json_error_code code = json_error_code(problem);
	bool between_values =
		code == json_error_invalid_syntax || code == json_error_end_of_input_expected;
	char name[CHARACTER_NAME_SIZE];

	while (start > text && ((uint8_t)*start & 0xc0) == 0x80)
		start--;
	if (strstr(problem->text, "control character") || strstr(problem->text, "newline"))
		mistake = "a tab or a line break is inside quotation marks, or they are not closed";
	else if (strstr(problem->text, "escape"))
		mistake = "a backslash must be written as two";
	else if (code == json_error_null_character || code == json_error_null_byte_in_key)
		mistake = "a text has a NUL character (U+0000)";
	else if (code == json_error_invalid_utf8)
		mistake = "this is not UTF-8; save the file as UTF-8";
	else if (between_values)
		mistake = usual_mistake(text, last);

	if (mistake)
		error_format(error, "%s", mistake);
	else if (between_values && (uint8_t)*start >= 0x80)
		error_format(error, "%s is out of place", text_name_character(name, start));
	else
		error_format(error, "%.*s",
			     (int)(quote ? (size_t)(quote - problem->text) : strlen(problem->text)),
			     problem->text);
	error_prepend(error, "line %d, column %d: ", problem->line, problem->column);
}

json_t *json_text_parse(struct buf *text, bool (*pause)(void), struct error *error)
{
	json_error_t problem;

	if (!text_decode(text, error))
		return NULL;
	if (strspn(buf_text(text), SPACES) == text->len) {
		error_format(error, "it is empty");
		return NULL;
	}
	struct source source = {reader_of(buf_text(text), text->len), pause};
	json_t *value = json_load_callback(next_chunk, &source,
					   JSON_REJECT_DUPLICATES | JSON_DECODE_ANY, &problem);
	/* jansson names no line when an allocation fails. */
	if (!value && problem.line < 0)
		error_format(error, "there is not enough memory to read it");
	else if (!value)
		explain(buf_text(text), &problem, error);
	return value;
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

/* Returns the value at *at as a new reference, and moves on to the next key, value or bracket. */
static json_t *take_value(const char **at, const char *end)
{
	json_error_t stop;
	json_t *value = json_loadb(*at, (size_t)(end - *at),
				   JSON_DECODE_ANY | JSON_DISABLE_EOF_CHECK, &stop);

	*at = value ? *at + stop.position : end;
	*at += strspn(*at, SPACES ":,");
	return value;
}

/* From the start of an array or an object to that of one of its values, or NULL. */
static const char *enter(const char *at, const char *end, const char *step, size_t len)
{
	bool array = step[0] == '[';
	size_t place = array ? strtoul(step + 1, NULL, 10) : 0;

	if (*at != (array ? '[' : '{'))
		return NULL;
	for (at += 1 + strspn(at + 1, SPACES); !strchr("]}", *at);
	     json_decref(take_value(&at, end))) {
		json_t *key = array ? NULL : take_value(&at, end);
		bool found = array ? place-- == 0
				   : key && json_string_length(key) == len &&
					     memcmp(json_string_value(key), step, len) == 0;

		json_decref(key);
		if (found)
			return at;
	}
	return NULL;
}

size_t json_text_line(struct buf *text, const char *path)
{
	const char *start = buf_text(text), *at = start + strspn(start, SPACES), *found = NULL;

	for (size_t len; *path && at; path += len + (path[len] == '.')) {
		len = 1 + strcspn(path + 1, ".[");
		at = enter(at, start + text->len, path, len);
		found = at ? at : found;
	}
	return found ? text_line_at(start, (size_t)(found - start)) : 0;
}
