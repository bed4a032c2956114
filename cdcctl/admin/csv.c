/* Rows become the JSON of a ZoneGroup. The server checks members, and its answer gets a line. */
#include "cdcctl/admin/csv.h"

#include <csv.h>

#include "cdcctl/admin/sheet.h"
#include "cdcctl/base/document.h"
#include "common/cell.h"
#include "common/text.h"

#define WORDS "role protocol adrfam fabric_enforced"
#define ALIAS_SEPARATORS ";,|"
#define NUMBERS "port portid vendor_type"

/* The zone, the fields of a member, and the zone's properties. */
static const char *const columns[] = {
	"zone",	       "role", "nqn",	     "alias",  "ip",
	"protocol",    "port", "portid",     "adrfam", "fabric_enforced",
	"vendor_type", "data", "properties", NULL};

static void print_value(const json_t *value)
{
	struct buf text = {0}, cell = {0};

	if (json_is_string(value))
		buf_printf(&text, "%s", json_string_value(value));
	else if (json_is_true(value))
		buf_printf(&text, "yes");
	else if (value)
		json_write(&text, value);
	cell_write(&cell, buf_text(&text));
	fputs(buf_text(&cell), stdout);
	buf_free(&text);
	buf_free(&cell);
}

static void print_row(const json_t *zone, const json_t *member)
{
	print_value(json_object_get(zone, "name"));
	for (size_t i = 1; columns[i]; i++) {
		const json_t *value = json_object_get(member, columns[i]);

		putchar(',');
		print_value(value ? value : json_object_get(zone, columns[i]));
	}
	putchar('\n');
}

void csv_print(const json_t *group)
{
	json_t *zone, *member;
	size_t i, k;

	for (i = 0; columns[i]; i++)
		printf("%s%c", columns[i], columns[i + 1] ? ',' : '\n');
	json_array_foreach (json_object_get(group, "zones"), i, zone) {
		json_array_foreach (json_object_get(zone, "members"), k, member)
			print_row(zone, member);
		if (k == 0)
			print_row(zone, NULL);
	}
}

struct import {
	const char *name;
	bool lax;
	json_t *zones;
	json_t *lines;	   /* for each zone an array: its first line, and then each member's */
	json_t *places;	   /* of the zones, by name */
	json_t *aliases;   /* a set of those that the CDC has */
	json_t *spellings; /* the zones' names, by their lower case */
};

/* Spreadsheets write 4420.0. But 4.000 may mean four thousand. */
static bool read_number(const char *text, uint64_t *number)
{
	size_t len = strspn(text, "0123456789");
	char digits[16];

	text_copy(digits, MIN_OF(len + 1, sizeof(digits)), text);
	return (!text[len] || json_names_include(".0 .00 ,0 ,00", text + len)) &&
	       len < sizeof(digits) && text_to_u64(digits, UINT32_MAX, number);
}

/* A new value, or NULL. */
static json_t *value_of(const char *column, const char *text, struct error *error)
{
	char word[64];
	uint64_t number;

	if (json_names_include(NUMBERS, column)) {
		if (read_number(text, &number))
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
				   (text[0] == '\'' && text[1] && strchr(CELL_GUARDED, text[1])));
	text_copy_lower(word, sizeof(word), text);
	if (strcmp(column, "fabric_enforced") != 0)
		return json_of_text(word);
	if (json_names_include("yes y true 1 1.0 x no n false 0 0.0", word))
		return json_boolean(json_names_include("yes y true 1 1.0 x", word));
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

static bool lists_an_alias(const struct import *import, const char *cell)
{
	char *copy = mem_strdup(cell), *rest = NULL;
	bool found = false;

	for (char *it = strtok_r(copy, ALIAS_SEPARATORS, &rest); it && !found;
	     it = strtok_r(NULL, ALIAS_SEPARATORS, &rest))
		found = json_object_get(import->aliases, it + strspn(it, " "));
	free(copy);
	return found;
}

/* An alias may be defined after its use, and its name may have a comma. */
static bool check_alias(const struct import *import, const char *alias, size_t line,
			struct error *error)
{
	if (!alias || json_object_get(import->aliases, alias))
		return true;
	if (lists_an_alias(import, alias))
		return FAIL(error,
			    "alias: there is none called '%.123s'; a cell holds one, so give each "
			    "a row",
			    alias);
	document_warn(import->name, line, "alias: there is none called '%s' yet%s", alias,
		      strpbrk(alias, ALIAS_SEPARATORS) ? ", and a cell holds only one" : "");
	return true;
}

static bool check_member(const struct import *import, const json_t *row, size_t line,
			 struct error *error)
{
	const char *nqn = json_string_value(json_object_get(row, "nqn"));
	enum nqn_doubt doubt = nqn ? document_doubt_nqn(nqn, error) : NQN_PLAUSIBLE;

	if (doubt == NQN_MISTAKEN && !import->lax) {
		struct error why = *error;

		return FAIL(error, "nqn: %s (--lax-nqn takes it as one name)", why.text);
	}
	if (doubt)
		document_warn(import->name, line, "nqn: %s", error->text);
	if (json_object_get(row, "role") && !nqn && !json_object_get(row, "ip") &&
	    !json_object_get(row, "alias"))
		return FAIL(
			error,
			"nqn: is empty or has no column, and so is ip; a member needs one of them");
	if (json_object_get(row, "alias") && json_object_size(row) > 1)
		return FAIL(error,
			    "alias: a row with an alias leaves role, nqn, ip and the like empty");
	return check_alias(import, json_string_value(json_object_get(row, "alias")), line, error);
}

static void add_zone(struct import *import, const char *name, size_t line)
{
	char lower[256];

	text_copy_lower(lower, sizeof(lower), name);
	const char *other = json_string_value(json_object_get(import->spellings, lower));
	if (other)
		document_warn(import->name, line,
			      "'%s' and '%s' differ only in case, and are two zones", other, name);
	json_object_set_new(import->spellings, lower, json_string(name));
	json_object_set_new(import->places, name, json_of_u64(json_array_size(import->zones)));
	json_array_append_new(import->zones, json_pack("{ss s[]}", "name", name, "members"));
	json_array_append_new(import->lines, json_pack("[o]", json_of_u64(line)));
}

static bool take_row(struct import *import, json_t *row, size_t line, struct error *error)
{
	const char *column;
	json_t *cell;

	json_object_foreach (row, column, cell) {
		json_t *value = value_of(column, json_string_value(cell), error);

		if (!value)
			return false;
		json_object_set_new(row, column, value);
	}
	const char *name = json_string_value(json_object_get(row, "zone"));
	if (!name)
		return FAIL(error,
			    "zone: is empty; each row names its zone, so merged cells will not do");
	if (json_object_size(row) == 1 && strpbrk(name, ",;|") && strstr(name, "nqn."))
		return FAIL(
			error,
			"the whole row is in one cell, or has another separator than the header");
	if (!json_object_get(import->places, name))
		add_zone(import, name, line);
	size_t place = (size_t)json_integer_value(json_object_get(import->places, name));
	json_t *zone = json_array_get(import->zones, place);
	json_object_del(row, "zone");
	if (!take_properties(zone, row, error) || !check_member(import, row, line, error))
		return false;
	if (json_object_size(row)) {
		json_array_append(json_object_get(zone, "members"), row);
		json_array_append_new(json_array_get(import->lines, place), json_of_u64(line));
	}
	return true;
}

/* A footer or a subtitle looks just like an empty zone. */
static void warn_of_empty_zones(const struct import *import)
{
	json_t *lines;
	size_t i;

	json_array_foreach (import->lines, i, lines)
		if (json_array_size(lines) == 1)
			document_warn(import->name,
				      (size_t)json_integer_value(json_array_get(lines, 0)),
				      "'%s' is taken as a zone without members",
				      json_string_value(json_object_get(
					      json_array_get(import->zones, i), "name")));
}

static bool take_rows(struct import *import, struct buf *text, struct error *error)
{
	json_t *rows = sheet_read(text, import->name, columns, error);
	bool ok = rows;

	for (size_t i = 0; ok && i < json_array_size(rows); i++) {
		json_t *row = json_array_get(rows, i);
		size_t line = (size_t)json_integer_value(json_object_get(row, "line"));

		ok = take_row(import, json_object_get(row, "cells"), line, error) ||
		     FAIL_IN(error, "line %zu: ", line);
	}
	if (ok)
		warn_of_empty_zones(import);
	json_decref(rows);
	return ok;
}

static bool learn_aliases(struct client *client, json_t *names, struct error *error)
{
	struct answer answer;
	json_t *alias;
	size_t i;

	bool ok = client_list(client, "/v1/zoning/aliases", &answer, error);
	json_array_foreach (json_object_get(answer.json, "items"), i, alias)
		json_object_set_new(names, json_string_value(json_object_get(alias, "name")),
				    json_true());
	answer_free(&answer);
	return ok;
}

/* A sheet without rows is what an empty ZoneGroup exports, and also what a failed export leaves. */
static bool check_may_be_empty(struct invocation *invocation, struct error *error)
{
	struct buf path = {0};
	struct answer answer;

	buf_printf(&path, "/v1/zoning/config/");
	client_escape(&path, invocation->arguments[0]);

	bool ok = client_call(&invocation->client, &(struct call){"GET", buf_text(&path)}, &answer,
			      error) ||
		  answer.status == 404;
	if (ok && json_array_size(json_object_get(answer.json, "zones")))
		ok = FAIL(
			error,
			"%s: there are no rows below its header, and that would delete every zone",
			document_name(invocation));
	answer_free(&answer);
	buf_free(&path);
	return ok;
}

/* Keeps the rows' lines in the invocation's notes, for csv_explain. */
bool csv_prepare(struct invocation *invocation, struct error *error)
{
	struct import import = {document_name(invocation),
				invocation_option(invocation, "lax-nqn"),
				json_array(),
				json_array(),
				json_object(),
				json_object(),
				json_object()};
	struct buf text = {0};
	bool ok = document_read(invocation, &text, error) &&
		  learn_aliases(&invocation->client, import.aliases, error) &&
		  (take_rows(&import, &text, error) || FAIL_IN(error, "%s: ", import.name)) &&
		  (json_array_size(import.zones) || check_may_be_empty(invocation, error));

	/* This option is for the checks above, and the server's route does not take it. */
	json_object_del(invocation->options, "lax-nqn");
	invocation->body = json_pack("{so}", "zones", import.zones);
	invocation->notes = import.lines;
	json_decref(import.places);
	json_decref(import.aliases);
	json_decref(import.spellings);
	buf_free(&text);
	return ok;
}

/* Takes the step "NAME[N]" off a field's path, if the path starts with it. */
static bool take_place(const char **path, const char *name, size_t *place)
{
	size_t len = strlen(name);
	char *end;

	if (strncmp(*path, name, len) != 0 || (*path)[len] != '[')
		return false;
	*place = strtoul(*path + len + 1, &end, 10);
	*path = end + strspn(end, "].");
	return true;
}

/* A line number means more to the file's author than a place in JSON that was made from it. */
void csv_explain(const struct invocation *invocation, const json_t *problem, struct error *error)
{
	const char *path = json_string_value(json_object_get(problem, "field")),
		   *reason = json_string_value(json_object_get(problem, "reason"));
	size_t zone, member = 0;

	if (!path || !reason || !take_place(&path, "zones", &zone))
		return;
	size_t place = take_place(&path, "members", &member) ? member + 1 : 0;
	error_format(
		error, "%s: line %lld: %s%s%s%s", document_name(invocation),
		json_integer_value(json_array_get(json_array_get(invocation->notes, zone), place)),
		place ? "" : "the zone's ", path, path[0] ? ": " : "", reason);
}
