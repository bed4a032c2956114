#include "api/ctl/sheet.h"

#include <csv.h>
#include <ctype.h>

#include "common/text.h"

#define HEADER_LINES_MAX 50

/* Columns for people, which are passed over. */
#define REMARKS "comment comments description note notes remark remarks"

struct sheet {
	const char *const *columns;
	size_t count;
	json_t *cells, *header, *rows;
	size_t line, row_line;
	struct error *error;
	bool failed;
};

static size_t space_at(const char *at, size_t left)
{
	if (left >= 2 && memcmp(at, NO_BREAK_SPACE, 2) == 0)
		return 2;
	return left && isspace((unsigned char)*at);
}

static void take_cell(void *bytes, size_t len, void *context)
{
	struct sheet *sheet = context;
	const char *text = bytes ? bytes : "";
	size_t end = 0;

	for (size_t skip; (skip = space_at(text, len)); len -= skip)
		text += skip;
	for (size_t at = 0, skip; at < len; at += MAX_OF(skip, 1))
		if (!(skip = space_at(text + at, len - at)))
			end = at + 1;
	json_array_append_new(sheet->cells, json_stringn_nocheck(text, end));
}

/* The column that a header's cell names, in any case and with spaces for underscores; or NULL. */
static const char *column_named(const struct sheet *sheet, const char *cell)
{
	for (size_t i = 0; i < sheet->count; i++) {
		const char *name = sheet->columns[i], *at = cell;

		for (; *at && (strchr(" -", *at) ? '_' : tolower((unsigned char)*at)) == *name;
		     at++)
			name++;
		if (!*at && !*name)
			return sheet->columns[i];
	}
	return NULL;
}

static bool is_header(const struct sheet *sheet)
{
	bool first = false, other = false;
	json_t *cell;
	size_t i;

	json_array_foreach (sheet->cells, i, cell) {
		const char *column = column_named(sheet, json_string_value(cell));

		first |= column == sheet->columns[0];
		other |= column && column != sheet->columns[0];
	}
	return first && other;
}

static bool is_remark(const char *text)
{
	char lower[16];

	text_copy(lower, sizeof(lower), text);
	for (char *at = lower; *at; at++)
		*at = (char)tolower((unsigned char)*at);
	return lower[0] && json_names_include(REMARKS, lower);
}

/* A mistyped column must not be passed over: a member without its address would match more. */
static bool take_header(struct sheet *sheet)
{
	json_t *cell, *earlier;
	size_t i, k;

	sheet->header = json_array();
	json_array_foreach (sheet->cells, i, cell) {
		const char *text = json_string_value(cell), *column = column_named(sheet, text);

		if (is_remark(text)) {
			json_array_append_new(sheet->header, json_null());
			continue;
		}
		if (text[0] && !column)
			return FAIL(sheet->error,
				    "'%.64s' is not a column; 'cdcctl csv export' shows them all",
				    text);
		json_array_foreach (sheet->header, k, earlier)
			if (column && json_is_string(earlier) &&
			    strcmp(json_string_value(earlier), column) == 0)
				return FAIL(sheet->error, "the column '%s' is there twice", column);
		json_array_append_new(sheet->header, json_string(column ? column : ""));
	}
	return true;
}

static bool take_data(struct sheet *sheet)
{
	json_t *cells = json_object(), *cell;
	bool ok = true;
	size_t i;

	json_array_foreach (sheet->cells, i, cell) {
		const char *column = json_string_value(json_array_get(sheet->header, i));
		const char *text = json_string_value(cell);

		if (!ok || json_string_length(cell) == 0 ||
		    json_is_null(json_array_get(sheet->header, i)))
			continue;
		if (!column || !column[0])
			ok = FAIL(sheet->error, "'%.64s' is in a column that has no header", text);
		else if (strlen(text) != json_string_length(cell) || !text_is_clean(text))
			ok = FAIL(
				sheet->error,
				"%s: has a line break or is not UTF-8; save the file as CSV UTF-8",
				column);
		else
			json_object_set(cells, column, cell);
	}
	if (json_object_size(cells))
		json_array_append_new(
			sheet->rows,
			json_pack("{so sO}", "line", json_of_u64(sheet->row_line), "cells", cells));
	json_decref(cells);
	return ok;
}

static void take_row(int terminator, void *context)
{
	struct sheet *sheet = context;

	if (!sheet->failed && sheet->header)
		sheet->failed = !take_data(sheet);
	else if (!sheet->failed && is_header(sheet))
		sheet->failed = !take_header(sheet);
	if (!sheet->failed)
		sheet->row_line = sheet->line + 1;
	json_array_clear(sheet->cells);
}

/* Line by line, so that rows know their lines. What stands above the header need not be CSV. */
static void parse(struct sheet *sheet, const char *text, const char *end, char delimiter)
{
	struct csv_parser parser;

	csv_init(&parser, CSV_STRICT | CSV_STRICT_FINI | CSV_REPALL_NL);
	csv_set_delim(&parser, (unsigned char)delimiter);
	sheet->line = sheet->row_line = 1;
	for (; text < end && !sheet->failed && (sheet->header || sheet->line <= HEADER_LINES_MAX);
	     sheet->line++) {
		const char *newline = memchr(text, '\n', (size_t)(end - text));
		size_t len = (size_t)(newline - text) + 1;

		if (csv_parse(&parser, text, len, take_cell, take_row, sheet) != len &&
		    sheet->header) {
			sheet->failed = true;
			error_format(sheet->error, "a quotation mark is out of place");
		} else if (!sheet->header) {
			csv_free(&parser);
			csv_init(&parser, CSV_STRICT | CSV_STRICT_FINI | CSV_REPALL_NL);
			csv_set_delim(&parser, (unsigned char)delimiter);
			json_array_clear(sheet->cells);
			sheet->row_line = sheet->line + 1;
		}
		text += len;
	}
	if (sheet->header && !sheet->failed && csv_fini(&parser, take_cell, take_row, sheet) != 0) {
		sheet->failed = true;
		error_format(sheet->error, "a quotation mark is never closed");
	}
	csv_free(&parser);
}

json_t *sheet_read(struct buf *text, const char *const *columns, size_t count, struct error *error)
{
	struct sheet sheet = {columns, count, .cells = json_array(), .rows = json_array(),
			      .error = error};

	buf_u8(text, '\n');
	for (const char *delimiter = ",;\t|"; *delimiter && !sheet.header; delimiter++)
		parse(&sheet, (const char *)text->data, (const char *)text->data + text->len,
		      *delimiter);
	if (!sheet.header)
		error_format(error,
			     "no header: one of the first %d lines must name the columns, as in "
			     "%s,%s,%s",
			     HEADER_LINES_MAX, columns[0], columns[1], columns[2]);
	else if (sheet.failed)
		error_prepend(error, "line %zu: ", sheet.row_line);
	json_t *rows = sheet.header && !sheet.failed ? json_incref(sheet.rows) : NULL;
	json_decref(sheet.cells);
	json_decref(sheet.header);
	json_decref(sheet.rows);
	return rows;
}
