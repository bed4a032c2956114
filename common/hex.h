/* Bytes as hexadecimal digits, on GnuTLS. */
#pragma once

#include "common/buf.h"

/* Writes lower case. */
void hex_append(struct buf *out, const uint8_t *bytes, size_t len);
/* Appends the bytes that text spells, in either case; false if it is not whole hex bytes. */
bool hex_parse(struct buf *out, const char *text);
