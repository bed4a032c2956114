#include "cdcctl/admin/sheet.h"

#include <csv.h>
#include <ctype.h>

#include "cdcctl/base/document.h"
#include "common/character.h"
#include "common/nqn.h"
#include "common/text.h"
#include "common/text_check.h"

#define HEADER_LINES_MAX 50
#define DELIMITERS ",;\t|"

/* Columns for people, which are passed over. So is any whose name starts with #. */
#define REMARKS "comment comments description note notes remark remarks owner ticket"

struct sheet {
	const char *name, *const *columns;
	char delimiter;
	json_t *cells, *header, *header_cells, *rows;
	size_t line, row_line;
	size_t stray_line; /* of the first row above the header that looks like data */
	struct error *error;
	bool failed, foreign;
};

static void take_cell(void *bytes, size_t len, void *context)
{
	struct sheet *sheet = context;
	const char *text = bytes ? bytes : "";
	size_t end = 0;

	for (size_t skip; (skip = character_blank_len(text));)
		text += skip;
	for (size_t at = 0, skip; text[at]; at += MAX_OF(skip, 1))
		if (!(skip = character_blank_len(text + at)))
			end = at + 1;
	json_array_append_new(sheet->cells, json_stringn_nocheck(text, end));
}

/* The column that a header's cell names, in any case and however its words are parted; or NULL. */
static const char *column_named(const struct sheet *sheet, const char *cell)
{
	for (const char *const *column = sheet->columns; *column; column++) {
		const char *name = *column, *at = cell;

		for (; *at && tolower((unsigned char)*at) == *name; name += strspn(name, "_")) {
			at += 1 + strspn(at + 1, " -_");
			name++;
		}
		if (!*at && !*name)
			return *column;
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

		if (sheet->foreign && column && strstr(column, "nqn"))
			return true;
		first |= column == sheet->columns[0];
		other |= column && column != sheet->columns[0];
	}
	return first && other && !sheet->foreign;
}

static bool is_remark(const char *text)
{
	char lower[16];

	text_copy_lower(lower, sizeof(lower), text);
	return lower[0] == '#' || (lower[0] && json_names_include(REMARKS, lower));
}

/* A mistyped column must not be passed over: a member without its address would match more. */
static bool take_header(struct sheet *sheet)
{
	json_t *cell, *earlier;
	size_t i, k;

	sheet->header = json_array();
	sheet->header_cells = json_copy(sheet->cells);
	json_array_foreach (sheet->cells, i, cell) {
		const char *text = json_string_value(cell), *column = column_named(sheet, text);

		if (is_remark(text) || (sheet->foreign && text[0] && !column)) {
			json_array_append_new(sheet->header, json_null());
			continue;
		}
		if (text[0] && !column)
			return FAIL(sheet->error,
				    "'%.64s' is not a column; 'cdcctl csv export' shows them all, "
				    "and one whose name starts with # is passed over",
				    text);
		json_array_foreach (sheet->header, k, earlier)
			if (column && json_is_string(earlier) &&
			    strcmp(json_string_value(earlier), column) == 0)
				return FAIL(sheet->error, "the column '%s' is there twice", column);
		json_array_append_new(sheet->header, json_string(column ? column : ""));
	}
	return true;
}

static bool is_comment(const char *text)
{
	text += strspn(text, " ");
	return text[0] == '#' || strncmp(text, "//", 2) == 0;
}

static void warn_of_comment(const struct sheet *sheet)
{
	document_warn(sheet->name, sheet->row_line,
		      "is passed over as a comment; for a %s whose name starts so, put ' in front",
		      sheet->columns[0]);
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
		else if (!text_check_clean(text, sheet->error))
			ok = FAIL_IN(sheet->error, "%s: ", column);
		else
			json_object_set(cells, column, cell);
	}
	const char *first = json_string_value(json_object_get(cells, sheet->columns[0]));
	if (first && is_comment(first))
		warn_of_comment(sheet);
	else if (json_object_size(cells))
		json_array_append_new(
			sheet->rows,
			json_pack("{so sO}", "line", json_of_u64(sheet->row_line), "cells", cells));
	json_decref(cells);
	return ok;
}

/* A title is passed over, but not a row that sorting has moved above the header. */
static bool looks_like_data(const struct sheet *sheet)
{
	size_t filled = 0, i;
	bool names_nqn = false, names_role = false;
	json_t *cell;

	json_array_foreach (sheet->cells, i, cell) {
		char lower[16];

		text_copy_lower(lower, sizeof(lower), json_string_value(cell));
		if (is_comment(lower) && filled == 0)
			return false;
		filled += lower[0] != 0;
		names_nqn |= nqn_is_well_formed(lower);
		names_role |= json_names_include("host subsystem", lower);
	}
	return sheet->foreign ? names_nqn : filled >= 3 && (names_nqn || names_role);
}

/* The header comes again where files were joined. */
static void take_row(int terminator, void *context)
{
	struct sheet *sheet = context;

	if (sheet->failed)
		return;
	if (sheet->header)
		sheet->failed = !json_equal(sheet->cells, sheet->header_cells) && !take_data(sheet);
	else if (is_header(sheet))
		sheet->failed = !take_header(sheet);
	else if (!sheet->stray_line && looks_like_data(sheet))
		sheet->stray_line = sheet->line;
	if (!sheet->failed)
		sheet->row_line = sheet->line + 1;
	json_array_clear(sheet->cells);
}

/* A comment need not be CSV. In a column of remarks, though, # may well start a ticket's number. */
static bool skip_comment(struct sheet *sheet, const char *line, size_t len)
{
	if (!sheet->header || sheet->row_line != sheet->line || !is_comment(line))
		return false;

	bool like_a_row = memchr(line, sheet->delimiter, len);
	if (like_a_row && json_is_null(json_array_get(sheet->header, 0))) {
		document_warn(sheet->name, sheet->line,
			      "is read, since its first cell is a remark; to leave it out, put # "
			      "before its %s",
			      sheet->columns[0]);
		return false;
	}
	if (like_a_row)
		warn_of_comment(sheet);
	sheet->row_line++;
	return true;
}

static void begin_parser(struct csv_parser *parser, char delimiter)
{
	csv_init(parser, CSV_STRICT | CSV_STRICT_FINI | CSV_REPALL_NL | CSV_APPEND_NULL);
	csv_set_delim(parser, (unsigned char)delimiter);
}

/* Line by line, so that rows know their lines. What stands above the header need not be CSV. */
static void parse(struct sheet *sheet, const char *text)
{
	struct csv_parser parser;

	begin_parser(&parser, sheet->delimiter);
	sheet->line = sheet->row_line = 1;
	sheet->stray_line = 0;
	for (size_t len;
	     *text && !sheet->failed && (sheet->header || sheet->line <= HEADER_LINES_MAX);
	     sheet->line++, text += len) {
		len = strcspn(text, "\n") + 1;
		if (skip_comment(sheet, text, len))
			continue;
		if (csv_parse(&parser, text, len, take_cell, take_row, sheet) != len &&
		    sheet->header) {
			sheet->failed = true;
			error_format(sheet->error, "a quotation mark is out of place");
		} else if (!sheet->header) {
			csv_free(&parser);
			begin_parser(&parser, sheet->delimiter);
			json_array_clear(sheet->cells);
			sheet->row_line = sheet->line + 1;
		}
	}
	if (sheet->header && !sheet->failed && csv_fini(&parser, take_cell, take_row, sheet) != 0) {
		sheet->failed = true;
		error_format(sheet->error, "a quotation mark is never closed");
	}
	csv_free(&parser);
}

static bool read_rows(struct sheet *sheet, const char *text)
{
	const char *const *columns = sheet->columns;

	if (!text[strspn(text, " \n")])
		return sheet->foreign || FAIL(sheet->error, "it is empty, and has no header");
	for (const char *at = DELIMITERS; *at && !sheet->header; at++) {
		sheet->delimiter = *at;
		parse(sheet, text);
	}
	if (!sheet->header)
		return sheet->foreign ||
		       FAIL(sheet->error,
			    "no header: one of the first %d lines must name the columns, as in "
			    "%s,%s,%s",
			    HEADER_LINES_MAX, columns[0], columns[1], columns[2]);
	if (sheet->stray_line)
		return FAIL(sheet->error, "line %zu: this row is above the header",
			    sheet->stray_line);
	return !sheet->failed || FAIL_IN(sheet->error, "line %zu: ", sheet->row_line);
}

static json_t *read_sheet(struct buf *text, struct sheet sheet)
{
	json_t *rows = NULL;

	sheet.cells = json_array();
	sheet.rows = json_array();
	buf_u8(text, '\n');
	if (read_rows(&sheet, buf_text(text)))
		rows = sheet.header ? json_incref(sheet.rows) : json_null();
	json_decref(sheet.cells);
	json_decref(sheet.header);
	json_decref(sheet.header_cells);
	json_decref(sheet.rows);
	return rows;
}

json_t *sheet_read(struct buf *text, const char *name, const char *const *columns,
		   struct error *error)
{
	return read_sheet(text, (struct sheet){name, columns, .error = error});
}

json_t *sheet_read_foreign(struct buf *text, const char *name, const char *const *columns,
			   struct error *error)
{
	return read_sheet(text, (struct sheet){name, columns, .error = error, .foreign = true});
}
