/*
 * A second copy, with a checksum, of the small files that a node cannot get back from the others.
 * Operators and earlier releases change those files without it, so a file that differs is taken for
 * damaged only if it cannot have been meant.
 */
#pragma once

#include "common/file.h"

/* Whether a file's content can be used. */
typedef bool (*spare_judge)(const char *path);

/* Like file_write, for the file and then its spare. */
bool spare_write(const char *dir, const char *name, struct reader content, struct error *error);
bool spare_remove(const char *dir, const char *name, struct error *error);
/*
 * Puts the file back if one bit of it has changed, or if judge refuses it. Otherwise the spare
 * follows the file. judge may be NULL, and is also asked about a file that is missing.
 */
bool spare_check(const char *dir, const char *name, spare_judge judge, struct error *error);
