/* The cells of a CSV file, written so that a spreadsheet takes each for text. */
#pragma once

#include "common/buf.h"

/* A cell that starts so could be taken for a formula or a comment. An apostrophe stops that. */
#define CELL_GUARDED "=+-@\t\r'#/"

void cell_write(struct buf *out, const char *text);
