/* From the bytes of a text file to its lines. */
#pragma once

#include "common/buf.h"
#include "common/error.h"

/*
 * Turns UTF-8, or UTF-16 with its byte order mark, into UTF-8 without a mark and with LF line ends.
 * Any other encoding is refused. Lines keep their numbers.
 */
bool text_decode(struct buf *text, struct error *error);
/* The number of the line that this offset is in. */
size_t text_line_at(const char *text, size_t offset);
