/* The rows of a CSV file as people save it, on libcsv. */
#pragma once

#include "common/json.h"

/*
 * Finds the delimiter and the header, which is the first row that has the first of the columns and
 * another. Gives a new array with an object for each row after it that is neither blank nor a
 * comment: its "line", and its "cells" by column, trimmed and without the empty ones. text is UTF-8
 * with LF. name is for warnings, and columns ends with NULL.
 */
json_t *sheet_read(struct buf *text, const char *name, const char *const *columns,
		   struct error *error);
/*
 * The same for a sheet that was made for another purpose. Any column with "nqn" in its name makes
 * a header, and unknown columns are passed over. Without a header it gives JSON's null.
 */
json_t *sheet_read_foreign(struct buf *text, const char *name, const char *const *columns,
			   struct error *error);
