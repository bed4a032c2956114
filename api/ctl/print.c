#include "api/ctl/print.h"

#include <ctype.h>

#include "common/text.h"

#define COLUMNS_MAX 16

void print_json(const json_t *value)
{
	json_dumpf(value, stdout, JSON_INDENT(2) | JSON_ENSURE_ASCII | JSON_ENCODE_ANY);
	putchar('\n');
}

void print_cell(struct buf *out, const json_t *value)
{
	struct buf text = {0};
	json_t *item;
	size_t i;

	if (json_array_size(value)) {
		json_array_foreach (value, i, item) {
			buf_printf(out, "%s", i ? "," : "");
			print_cell(out, item);
		}
		return;
	}
	if (json_object_get(value, "zone"))
		buf_printf(&text, "%s/%s", json_string_value(json_object_get(value, "group")),
			   json_string_value(json_object_get(value, "zone")));
	else if (json_is_string(value))
		buf_printf(&text, "%s", json_string_value(value));
	else if (json_is_boolean(value))
		buf_printf(&text, "%s", json_is_true(value) ? "yes" : "no");
	else if (json_is_number(value) || json_is_object(value))
		json_write(&text, value);
	text_escape(out, text.len ? buf_text(&text) : "-");
	buf_free(&text);
}

/* Row 0 is the heading. */
static void write_cell(struct buf *out, const json_t *rows, size_t row, const char *name)
{
	out->len = 0;
	if (row > 0)
		print_cell(out, json_object_get(json_is_array(rows) ? json_array_get(rows, row - 1)
								    : rows,
						name));
	for (; row == 0 && *name; name++)
		buf_u8(out, (uint8_t)toupper(*name));
}

void print_table(const json_t *rows, const char *columns)
{
	char *copy = mem_strdup(columns), *rest = copy, *names[COLUMNS_MAX];
	size_t count = 0, widths[COLUMNS_MAX] = {0};
	size_t height = 1 + (json_is_array(rows) ? json_array_size(rows) : 1);
	struct buf cell = {0};

	while (rest && count < COLUMNS_MAX)
		names[count++] = strsep(&rest, " ");
	for (size_t row = 0; row < height; row++) {
		for (size_t i = 0; i < count; i++) {
			write_cell(&cell, rows, row, names[i]);
			widths[i] = MAX_OF(widths[i], cell.len);
		}
	}
	for (size_t row = 0; row < height; row++) {
		for (size_t i = 0; i < count; i++) {
			bool last = i + 1 == count;

			write_cell(&cell, rows, row, names[i]);
			printf("%-*s%s", last ? 0 : (int)widths[i], buf_text(&cell),
			       last ? "\n" : "  ");
		}
	}
	buf_free(&cell);
	free(copy);
}

void print_line(FILE *to, const char *format, const json_t *object)
{
	struct buf line = {0};

	for (; *format; format++) {
		size_t len = strcspn(format, "}");

		if (*format != '{') {
			buf_u8(&line, (uint8_t)*format);
			continue;
		}
		print_cell(&line, json_object_getn(object, format + 1, len - 1));
		format += len;
	}
	fprintf(to, "%s\n", buf_text(&line));
	buf_free(&line);
}

void print_fields(const json_t *object)
{
	struct buf line = {0};
	const char *name;
	json_t *value;

	json_object_foreach ((json_t *)object, name, value) {
		line.len = 0;
		text_escape(&line, name);
		buf_printf(&line, ": ");
		print_cell(&line, value);
		puts(buf_text(&line));
	}
	buf_free(&line);
}

void print_status(const json_t *cluster)
{
	print_line(stdout, "NQN:    {nqn}\nLeader: {leader} (term {term})\n", cluster);
	print_table(json_object_get(cluster, "nodes"),
		    "name role leader ready revision peer api nvme");
}

/* In the form that cdcctl takes members in. */
static void print_members(const json_t *members, const char *indent)
{
	struct buf line = {0};
	json_t *member, *value;
	const char *name;
	size_t i;

	json_array_foreach (members, i, member) {
		const json_t *role = json_object_get(member, "role");
		const char *separator = ":";

		line.len = 0;
		if (role)
			print_cell(&line, role);
		else
			buf_printf(&line, "%s",
				   json_object_get(member, "alias") ? "alias" : "vendor");
		json_object_foreach (member, name, value) {
			if (value == role)
				continue;
			buf_printf(&line, "%s", separator);
			if (!json_names_include("nqn alias", name)) {
				text_escape(&line, name);
				buf_u8(&line, '=');
			}
			print_cell(&line, value);
			separator = ",";
		}
		printf("%s%s\n", indent, buf_text(&line));
	}
	buf_free(&line);
}

void print_zones(const json_t *object)
{
	json_t *zone;
	size_t i;

	if (!json_object_get(object, "zones")) {
		print_line(stdout, "{name}", object);
		print_members(json_object_get(object, "members"), "    ");
		return;
	}
	print_line(stdout, "{name}, generation {generation}, of {originator}", object);
	if (json_is_true(json_object_get(object, "differs_from_active")))
		puts(json_is_true(json_object_get(object, "active"))
			     ? "It differs from its active copy."
			     : "It is not active.");
	json_array_foreach (json_object_get(object, "zones"), i, zone) {
		print_line(stdout,
			   json_object_get(zone, "fabric_enforced")
				   ? "  zone {name} (fabric enforced)"
				   : "  zone {name}",
			   zone);
		print_members(json_object_get(zone, "members"), "    ");
	}
}

static void print_each(const json_t *array, const char *format)
{
	json_t *item;
	size_t i;

	json_array_foreach (array, i, item) {
		json_t *wrapped =
			json_is_object(item) ? json_incref(item) : json_pack("{sO}", "it", item);

		print_line(stdout, format, wrapped);
		json_decref(wrapped);
	}
}

void print_preview(const json_t *preview)
{
	json_t *host;
	size_t i;

	json_array_foreach (json_object_get(preview, "hosts"), i, host) {
		print_line(stdout,
			   json_is_true(json_object_get(host, "connected"))
				   ? "{nqn} at {ip} (connected)"
				   : "{nqn} at {ip}",
			   host);
		print_each(json_object_get(host, "gained"), "  + {nqn} {traddr} {trsvcid}");
		print_each(json_object_get(host, "lost"), "  - {nqn} {traddr} {trsvcid}");
		print_each(json_object_get(host, "loses_last_path_to"),
			   "  ! no path is left to {it}");
	}
	print_each(json_object_get(preview, "warnings"), "warning: {it}");
	if (json_is_true(json_object_get(preview, "truncated")))
		puts("The list is cut short.");
	if (json_object_get(preview, "id"))
		print_line(stdout, "Preview {id}", preview);
	print_line(stdout, "Paths gained: {paths_gained}, lost: {paths_lost}. Nothing was changed.",
		   preview);
	if (json_is_true(json_object_get(preview, "needs_force")))
		puts(json_integer_value(json_object_get(preview, "paths_lost"))
			     ? "A host loses its last path to a subsystem, so this needs --force."
			     : "This needs --force.");
}

void print_view(const json_t *view)
{
	const json_t *subsystem = json_object_get(view, "subsystem");

	if (!json_is_true(json_object_get(view, "zoning_enabled")))
		puts("Zoning is off.");
	if (!subsystem || json_is_true(json_object_get(subsystem, "visible")))
		print_table(json_object_get(view, "items"), "nqn traddr trsvcid zones");
	else
		print_line(stdout, "The host does not see {nqn}:", subsystem);
	print_each(json_object_get(subsystem, "reasons"), "  {detail}");
}

static void print_change(const json_t *change)
{
	const char *name;
	json_t *pair;

	print_line(stdout,
		   json_object_get(change, "group") ? "  {action} {kind} {name}"
						    : "{action} {kind} {name}",
		   change);
	print_members(json_object_get(change, "removed"), "    - ");
	print_members(json_object_get(change, "added"), "    + ");
	json_object_foreach (json_object_get(change, "fields"), name, pair) {
		json_t *field = json_pack("{ss sO sO}", "name", name, "was",
					  json_array_get(pair, 0), "is", json_array_get(pair, 1));

		print_line(stdout, "    {name}: {was} -> {is}", field);
		json_decref(field);
	}
}

void print_changes(const json_t *answer)
{
	json_t *changes = json_object_get(answer, "changes"), *change;
	const json_t *preview = json_object_get(answer, "preview");
	size_t i;

	json_array_foreach (changes, i, change)
		print_change(change);
	if (json_array_size(json_object_get(preview, "hosts")) ||
	    json_array_size(json_object_get(preview, "warnings")))
		print_preview(preview);
	else if (json_array_size(changes) == 0)
		puts("Nothing to change.");
	else
		puts(json_is_true(json_object_get(answer, "applied")) ? "Applied."
								      : "Nothing was changed.");
}
