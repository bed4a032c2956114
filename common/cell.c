#include "common/cell.h"

#include <csv.h>

void cell_write(struct buf *out, const char *text)
{
	struct buf cell = {0};

	buf_printf(&cell, "%s%s", text[0] && strchr(CELL_GUARDED, text[0]) ? "'" : "", text);
	/* A spreadsheet that splits at semicolons must not find a cell inside this one. */
	if (strpbrk(text, ",;|\"\n")) {
		size_t size = csv_write(NULL, 0, cell.data, cell.len);

		csv_write(buf_extend(out, size), size, cell.data, cell.len);
	} else {
		buf_append(out, cell.data, cell.len);
	}
	buf_free(&cell);
}
