#include "cdcctl/base/print.h"

#include <ctype.h>
#include <libsmartcols/libsmartcols.h>
#include <locale.h>

#include "common/text_check.h"

#define COLUMNS_MAX 16
#define COLUMN_GAP "  "

static json_t *names_by_nqn;

json_t *print_swap_names(json_t *by_nqn)
{
	json_t *before = names_by_nqn;

	names_by_nqn = by_nqn;
	return before;
}

void print_use_names(json_t *by_nqn)
{
	json_decref(print_swap_names(by_nqn));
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
	const json_t *item = json_object_getn(names_by_nqn, nqn, len);
	const char *name = json_string_value(json_object_get(item, "name"));

	buf_append(out, name ? name : nqn, name ? strlen(name) : len);
}

/* A registrant can give itself any name, so the command that approves it keeps the NQN. */
static bool is_to_be_approved(const char *text, const char *nqn)
{
	static const char verb[] = "registrants approve ";
	size_t before = (size_t)(nqn - text) - (nqn > text && nqn[-1] == '\'');

	return before >= strlen(verb) &&
	       memcmp(text + before - strlen(verb), verb, strlen(verb)) == 0;
}

static void append_named(struct buf *out, const char *text)
{
	const char *start = text;
	size_t len = strlen(text);

	if (json_object_get(names_by_nqn, text)) {
		append_name(out, text, len);
		return;
	}
	for (const char *nqn; (nqn = print_next_nqn(text, &len)); text = nqn + len) {
		buf_append(out, text, (size_t)(nqn - text));
		if (is_to_be_approved(start, nqn))
			buf_append(out, nqn, len);
		else
			append_name(out, nqn, len);
	}
	buf_append(out, text, strlen(text));
}

void print_end(FILE *to, struct buf *line)
{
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
		value = json_object_get(json_object_get(names_by_nqn, nqn), "name");
	if (column[0] == '=' && json_is_string(value))
		text_escape(out, json_string_value(value));
	else
		print_cell(out, value);
}

/* Row 0 is the heading. */
static void write_cell(struct buf *out, const json_t *rows, size_t row, const char *column)
{
	if (row > 0)
		write_field(out, json_is_array(rows) ? json_array_get(rows, row - 1) : rows,
			    column);
	for (column += column[0] == '='; row == 0 && *column; column++)
		buf_u8(out, (uint8_t)toupper(*column));
}

/* The output is the same in every locale, and whether or not it goes to a terminal. */
static void print_columns(struct libscols_table *table)
{
	/* The library measures cells by the locale, and ours are always UTF-8. */
	locale_t utf8 = newlocale(LC_CTYPE_MASK, "C.UTF-8", NULL), before = uselocale(utf8);

	scols_table_set_termforce(table, SCOLS_TERMFORCE_NEVER);
	scols_table_set_column_separator(table, COLUMN_GAP);
	/* The heading is a row, since the library prints nothing for a table without rows. */
	scols_table_enable_noheadings(table, true);
	/* The cells are escaped already. */
	scols_table_enable_noencoding(table, true);
	scols_print_table(table);
	uselocale(before);
	if (utf8)
		freelocale(utf8);
}

void print_ragged_table(const json_t *rows, const char *columns, size_t padded)
{
	char *copy = mem_strdup(columns), *rest = copy, *fields[COLUMNS_MAX];
	size_t count = 0, height = 1 + (json_is_array(rows) ? json_array_size(rows) : 1);
	struct libscols_table *table = mem_check(scols_new_table());
	struct buf cell = {0};

	while (rest && count < COLUMNS_MAX)
		fields[count++] = strsep(&rest, " ");
	for (size_t i = 0; i < MIN_OF(count, padded + 1); i++)
		mem_check(scols_table_new_column(table, "", 0, 0));
	for (size_t row = 0; row < height; row++) {
		struct libscols_line *line = mem_check(scols_table_new_line(table, NULL));

		/* The fields that are not padded share the last column. */
		for (size_t i = 0; i < count; i++) {
			if (i > padded)
				buf_printf(&cell, COLUMN_GAP);
			else
				cell.len = 0;
			write_cell(&cell, rows, row, fields[i]);
			scols_line_refer_data(line, MIN_OF(i, padded), mem_strdup(buf_text(&cell)));
		}
	}
	print_columns(table);
	scols_unref_table(table);
	buf_free(&cell);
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
