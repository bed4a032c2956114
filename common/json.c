#include "common/json.h"

#include <strings.h>

#include "common/hex.h"
#include "common/text.h"
#include "common/text_check.h"

bool json_names_include(const char *words, const char *word)
{
	size_t len = strlen(word);

	while (*words) {
		size_t next = strcspn(words, " ");

		if (next == len && memcmp(words, word, len) == 0)
			return true;
		words += next + (words[next] == ' ');
	}
	return false;
}

/* Never the text of a string, which may be a key. */
static const char *kind_of(const json_t *value)
{
	static const char *const kinds[] = {
		[JSON_OBJECT] = "an object",
		[JSON_ARRAY] = "an array",
		[JSON_STRING] = "a text in quotation marks",
		[JSON_INTEGER] = "a number",
		[JSON_REAL] = "a number with a decimal point or an exponent",
		[JSON_TRUE] = "true",
		[JSON_FALSE] = "false",
		[JSON_NULL] = "null",
	};

	return value ? kinds[json_typeof(value)] : "nothing";
}

bool json_expect_fields(const json_t *value, const char *names, struct error *error)
{
	const char *key;
	json_t *field;

	if (!json_is_object(value))
		return FAIL_AS(error, ERROR_WRONG_TYPE, NULL, "must be a JSON object, not %s",
			       kind_of(value));
	json_object_foreach ((json_t *)value, key, field)
		if (!json_names_include(names, key))
			return FAIL_AS(error, ERROR_UNKNOWN_FIELD, key, "unknown field (known: %s)",
				       names);
	return true;
}

bool json_require(const json_t *object, const char *name, struct error *error)
{
	return json_object_get(object, name) ||
	       FAIL_AS(error, ERROR_MISSING_FIELD, name, "is required");
}

bool json_get_string(const json_t *object, const char *name, const char **out, struct error *error)
{
	const json_t *value = json_object_get(object, name);

	if (!value)
		return true;
	if (!json_is_string(value))
		return FAIL_AS(error, ERROR_WRONG_TYPE, name, "must be a string, not %s",
			       kind_of(value));
	if (!text_check_clean(json_string_value(value), error))
		return FAIL_IN_FIELD(error, "%s", name);
	*out = json_string_value(value);
	return true;
}

bool json_get_bool(const json_t *object, const char *name, bool *out, struct error *error)
{
	const json_t *value = json_object_get(object, name);

	if (!value)
		return true;
	if (!json_is_boolean(value))
		return FAIL_AS(error, ERROR_WRONG_TYPE, name, "must be true or false, not %s",
			       kind_of(value));
	*out = json_is_true(value);
	return true;
}

bool json_get_array(const json_t *object, const char *name, json_t **out, struct error *error)
{
	json_t *value = json_object_get(object, name);

	if (!value)
		return true;
	if (!json_is_array(value))
		return FAIL_AS(error, ERROR_WRONG_TYPE, name, "must be an array, not %s",
			       kind_of(value));
	*out = value;
	return true;
}

bool json_get_uint(const json_t *object, const char *name, uint32_t min, uint32_t max,
		   uint32_t *out, struct error *error)
{
	const json_t *value = json_object_get(object, name);

	if (!value)
		return true;
	if (!json_is_integer(value))
		return FAIL_AS(error, ERROR_WRONG_TYPE, name,
			       "must be a whole number from %u to %u, not %s", min, max,
			       kind_of(value));
	if (json_integer_value(value) < min || json_integer_value(value) > max)
		return FAIL_AT(error, name, "must be a whole number from %u to %u", min, max);
	*out = (uint32_t)json_integer_value(value);
	return true;
}

bool json_get_ip(const json_t *object, const char *name, struct ip *out, struct error *error)
{
	const char *text = NULL;

	if (!json_get_string(object, name, &text, error))
		return false;
	return !text || ip_parse(out, text) ||
	       FAIL_AT(error, name, "'%.64s' is not an IP address", text);
}

bool json_get_hex(const json_t *object, const char *name, size_t max, struct buf *out,
		  struct error *error)
{
	const char *text = "";

	if (!json_get_string(object, name, &text, error))
		return false;
	if (strlen(text) > max * 2 || !hex_parse(out, text))
		return FAIL_AT(error, name, "must be at most %zu bytes in hex", max);
	return true;
}

bool json_get_word(const json_t *object, const char *name, const struct json_word *words,
		   uint8_t *out, struct error *error)
{
	const json_t *value = json_object_get(object, name);
	struct buf choices = {0};

	if (!value)
		return true;
	for (const struct json_word *it = words; it->word && json_is_string(value); it++) {
		if (strcasecmp(it->word, json_string_value(value)) == 0) {
			*out = it->value;
			return true;
		}
	}
	for (const struct json_word *it = words; it->word; it++)
		buf_printf(&choices, "%s\"%s\"", it == words ? "" : ", ", it->word);
	if (json_is_string(value))
		buf_printf(&choices, ", not \"%.32s\"", json_string_value(value));
	error_describe(error, ERROR_GENERAL, name, "must be one of %s", buf_text(&choices));
	buf_free(&choices);
	return false;
}

json_t *json_of_word(const struct json_word *words, uint8_t value)
{
	for (; words->word; words++)
		if (words->value == value)
			return json_string(words->word);
	return json_sprintf("%u", value);
}

static json_t *take_string(struct buf *text)
{
	json_t *value = json_string_nocheck(buf_text(text));

	buf_free(text);
	return value;
}

json_t *json_of_text(const char *text)
{
	struct buf escaped = {0};

	if (text_is_clean(text))
		return json_string_nocheck(text);
	text_escape(&escaped, text);
	return take_string(&escaped);
}

json_t *json_of_ip(const struct ip *ip)
{
	char text[IP_TEXT_SIZE];

	return ip->family == IP_NONE ? json_null() : json_string(ip_format(ip, text));
}

json_t *json_of_hex(const uint8_t *bytes, size_t len)
{
	struct buf hex = {0};

	hex_append(&hex, bytes, len);
	return take_string(&hex);
}

json_t *json_of_time(uint64_t wall_ms)
{
	char text[TIME_TEXT_SIZE];

	text_from_time(text, wall_ms);
	return json_string(text);
}

json_t *json_of_u64(uint64_t value)
{
	return json_integer((json_int_t)value);
}

static int append_chunk(const char *chunk, size_t len, void *out)
{
	buf_append(out, chunk, len);
	return 0;
}

void json_write(struct buf *out, const json_t *value)
{
	json_dump_callback(value, append_chunk, out, JSON_COMPACT | JSON_ENCODE_ANY);
}

void json_write_inside(struct buf *out, const json_t *value)
{
	json_dump_callback(value, append_chunk, out, JSON_COMPACT | JSON_EMBED);
}

struct vec json_sorted_keys(json_t *object)
{
	struct vec keys = {0};
	const char *key;
	json_t *unused;

	json_object_foreach (object, key, unused)
		vec_push(&keys, key);
	vec_sort_unique(&keys, vec_order_texts);
	return keys;
}
