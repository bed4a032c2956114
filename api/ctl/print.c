#include "api/ctl/print.h"

#include <ctype.h>

#include "common/text.h"

#define COLUMNS_MAX 16

static struct {
	json_t *by_nqn;
	bool all, plain;
	struct buf line_end; /* for the line that is being made */
} names;

json_t *print_swap_names(json_t *by_nqn)
{
	json_t *before = names.by_nqn;

	names.by_nqn = by_nqn;
	return before;
}

void print_use_names(json_t *by_nqn, bool all)
{
	json_decref(print_swap_names(by_nqn));
	names.all = all;
}

void print_annotate(bool wanted)
{
	names.plain = !wanted;
}

const char *print_next_nqn(const char *text, size_t *len)
{
	const char *nqn = strstr(text, "nqn.");

	*len = nqn ? strcspn(nqn, " ,;'\"()") : 0;
	while (*len && strchr(".:", nqn[*len - 1]))
		--*len;
	return nqn;
}

static void append_name(struct buf *out, const char *nqn, size_t len)
{
	const json_t *item = json_object_getn(names.by_nqn, nqn, len);
	const char *name = json_string_value(json_object_get(item, "name"));
	const char *source = json_string_value(json_object_get(item, "source"));

	if (name && (names.all || (source && strcmp(source, "admin") == 0))) {
		buf_append(out, name, strlen(name));
		return;
	}
	buf_append(out, nqn, len);
	if (name && !names.plain) {
		buf_printf(&names.line_end, "%s", names.line_end.len ? ", " : "  # ");
		text_escape(&names.line_end, name);
	}
}

static void append_named(struct buf *out, const char *text)
{
	size_t len = strlen(text);

	if (json_object_get(names.by_nqn, text)) {
		append_name(out, text, len);
		return;
	}
	for (const char *nqn; (nqn = print_next_nqn(text, &len)); text = nqn + len) {
		buf_append(out, text, (size_t)(nqn - text));
		append_name(out, nqn, len);
	}
	buf_append(out, text, strlen(text));
}

void print_take_line_end(struct buf *line)
{
	buf_append(line, names.line_end.data, names.line_end.len);
	buf_free(&names.line_end);
}

void print_end(FILE *to, struct buf *line)
{
	print_take_line_end(line);
	fprintf(to, "%s\n", buf_text(line));
	buf_free(line);
}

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
		append_named(&text, json_string_value(value));
	else if (json_is_boolean(value))
		buf_printf(&text, "%s", json_is_true(value) ? "yes" : "no");
	else if (json_is_number(value) || json_is_object(value))
		json_write(&text, value);
	text_escape(out, text.len ? buf_text(&text) : "-");
	buf_free(&text);
}

static void write_field(struct buf *out, const json_t *row, const char *column)
{
	const json_t *value = json_object_get(row, column + (column[0] == '='));
	const char *nqn = json_string_value(json_object_get(row, "nqn"));

	if (!value && nqn && strcmp(column, "name") == 0)
		value = json_object_get(json_object_get(names.by_nqn, nqn), "name");
	if (column[0] == '=' && json_is_string(value))
		text_escape(out, json_string_value(value));
	else
		print_cell(out, value);
}

/* Row 0 is the heading. Returns the cell's width, taking each character to have one column. */
static size_t write_cell(struct buf *out, const json_t *rows, size_t row, const char *column)
{
	size_t start = out->len, width = 0;

	if (row > 0)
		write_field(out, json_is_array(rows) ? json_array_get(rows, row - 1) : rows,
			    column);
	for (column += column[0] == '='; row == 0 && *column; column++)
		buf_u8(out, (uint8_t)toupper(*column));
	for (size_t i = start; i < out->len; i++)
		width += (out->data[i] & 0xc0) != 0x80;
	return width;
}

void print_ragged_table(const json_t *rows, const char *columns, size_t padded)
{
	char *copy = mem_strdup(columns), *rest = copy, *fields[COLUMNS_MAX];
	size_t count = 0, widths[COLUMNS_MAX] = {0};
	size_t height = 1 + (json_is_array(rows) ? json_array_size(rows) : 1);
	struct buf line = {0};

	while (rest && count < COLUMNS_MAX)
		fields[count++] = strsep(&rest, " ");
	for (size_t row = 0; row < height; row++) {
		for (size_t i = 0; i < MIN_OF(count, padded); i++) {
			size_t width = write_cell(&line, rows, row, fields[i]);

			widths[i] = MAX_OF(widths[i], width);
		}
		buf_free(&line);
		buf_free(&names.line_end);
	}
	for (size_t row = 0; row < height; row++) {
		for (size_t i = 0; i < count; i++) {
			size_t width = write_cell(&line, rows, row, fields[i]);

			if (i + 1 < count)
				buf_printf(&line, "%*s",
					   (int)(MAX_OF(widths[i], width) - width + 2), "");
		}
		print_end(stdout, &line);
	}
	free(copy);
}

void print_table(const json_t *rows, const char *columns)
{
	print_ragged_table(rows, columns, COLUMNS_MAX);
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
	print_end(to, &line);
}

void print_each(FILE *to, const json_t *array, const char *format)
{
	json_t *item;
	size_t i;

	json_array_foreach (array, i, item) {
		json_t *wrapped =
			json_is_object(item) ? json_incref(item) : json_pack("{sO}", "it", item);

		print_line(to, format, wrapped);
		json_decref(wrapped);
	}
}

void print_fields(const json_t *object)
{
	struct buf line = {0};
	const char *name;
	json_t *value;

	json_object_foreach ((json_t *)object, name, value) {
		text_escape(&line, name);
		buf_printf(&line, ": ");
		print_cell(&line, value);
		print_end(stdout, &line);
	}
}
