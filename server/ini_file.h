/* An INI file as people save it, on inih. Sections mean nothing. */
#pragma once

#include "common/error.h"

/* The key is in lower case with hyphens between its words, and the value has no quotation marks. */
typedef bool (*ini_file_take)(void *context, int line, const char *key, const char *value);

/* take sets error when it fails, and this puts the file, the line and the key in front. */
bool ini_file_read(const char *path, ini_file_take take, void *context, struct error *error);
