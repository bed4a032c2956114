/* Rows become the JSON of a ZoneGroup. The server checks the members, and its answer gets a line.
 */
#include <ctype.h>

#include "api/ctl/csv.h"
#include "api/ctl/sheet.h"
#include "common/file.h"
#include "common/text.h"

#define WORDS "role protocol adrfam fabric_enforced"
#define NUMBERS "port portid vendor_type"

/* A new value, or NULL. */
static json_t *value_of(const char *column, const char *text, struct error *error)
{
	char word[16];
	uint64_t number;

	if (json_names_include(NUMBERS, column)) {
		if (text_to_u64(text, UINT32_MAX, &number))
			return json_of_u64(number);
		error_format(error, "%s: '%.64s' must be digits only", column, text);
		return NULL;
	}
	if (strcmp(column, "properties") == 0) {
		json_t *list = json_loads(text, 0, NULL);

		if (!list)
			error_format(error, "properties: must be a JSON array, as exported");
		return list;
	}
	if (!json_names_include(WORDS, column))
		return json_string(text +
				   (text[0] == '\'' && text[1] && strchr(CSV_GUARDED, text[1])));
	text_copy(word, sizeof(word), text);
	for (char *at = word; *at; at++)
		*at = (char)tolower((unsigned char)*at);
	if (strcmp(column, "fabric_enforced") != 0)
		return json_of_text(word);
	if (json_names_include("yes y true 1 x no n false 0", word))
		return json_boolean(json_names_include("yes y true 1 x", word));
	error_format(error, "fabric_enforced: '%.64s' must be yes or no", text);
	return NULL;
}

/* Moves the zone's own fields out of the row. An empty cell leaves them as other rows have them. */
static bool take_properties(json_t *zone, json_t *row, struct error *error)
{
	static const char *const names[] = {"fabric_enforced", "properties"};

	for (size_t i = 0; i < ARRAY_LEN(names); i++) {
		json_t *value = json_object_get(row, names[i]),
		       *earlier = json_object_get(zone, names[i]);

		if (value && earlier && !json_equal(value, earlier))
			return FAIL(error, "%s: differs from an earlier row of this zone",
				    names[i]);
		if (value)
			json_object_set(zone, names[i], value);
		json_object_del(row, names[i]);
	}
	return true;
}

/* The notes have for each zone an array of lines: its first, and then each member's. */
static bool take_row(struct invocation *invocation, json_t *places, json_t *row, json_t *line,
		     struct error *error)
{
	json_t *zones = json_object_get(invocation->body, "zones"), *cell;
	const char *column;

	json_object_foreach (row, column, cell) {
		json_t *value = value_of(column, json_string_value(cell), error);

		if (!value)
			return false;
		json_object_set_new(row, column, value);
	}
	const char *name = json_string_value(json_object_get(row, "zone"));
	if (!name)
		return FAIL(error, "zone: is empty; each row names its zone");
	if (!json_object_get(places, name)) {
		json_object_set_new(places, name, json_of_u64(json_array_size(zones)));
		json_array_append_new(zones, json_pack("{ss s[]}", "name", name, "members"));
		json_array_append_new(invocation->notes, json_pack("[O]", line));
	}
	size_t place = (size_t)json_integer_value(json_object_get(places, name));
	json_object_del(row, "zone");
	if (!take_properties(json_array_get(zones, place), row, error))
		return false;
	if (json_object_size(row)) {
		json_array_append(json_object_get(json_array_get(zones, place), "members"), row);
		json_array_append(json_array_get(invocation->notes, place), line);
	}
	return true;
}

bool csv_prepare(struct invocation *invocation, struct error *error)
{
	const char *path = invocation->arguments[invocation->count - 1];
	json_t *rows = NULL, *places = json_object(), *row;
	struct buf text = {0};
	size_t i;
	bool ok = file_read(strcmp(path, "-") == 0 ? "/dev/stdin" : path, 64 * MIB, &text, error) &&
		  ((text_decode(&text, error) &&
		    (rows = sheet_read(&text, csv_columns, CSV_COLUMNS, error))) ||
		   FAIL_IN(error, "%s: ", path));

	invocation->body = json_pack("{s[]}", "zones");
	invocation->notes = json_array();
	json_array_foreach (rows, i, row) {
		json_t *line = json_object_get(row, "line");

		ok = ok &&
		     (take_row(invocation, places, json_object_get(row, "cells"), line, error) ||
		      FAIL_IN(error, "%s: line %lld: ", path, json_integer_value(line)));
	}
	json_decref(rows);
	json_decref(places);
	buf_free(&text);
	return ok;
}

/* Reads "NAME[N]: " if the text starts with it. */
static bool take_place(const char **text, const char *name, size_t *place)
{
	size_t len = strlen(name);
	char *end;

	if (strncmp(*text, name, len) != 0 || (*text)[len] != '[')
		return false;
	*place = strtoul(*text + len + 1, &end, 10);
	*text = end + strspn(end, "]: ");
	return true;
}

void csv_explain(const struct invocation *invocation, const json_t *problem, struct error *error)
{
	const char *detail = json_string_value(json_object_get(problem, "detail"));
	size_t zone, member = 0;

	if (!detail || !take_place(&detail, "zones", &zone))
		return;
	size_t place = take_place(&detail, "members", &member) ? member + 1 : 0;
	error_format(
		error, "%s: line %lld: %s%s", invocation->arguments[invocation->count - 1],
		json_integer_value(json_array_get(json_array_get(invocation->notes, zone), place)),
		place ? "" : "the zone's ", detail);
}
