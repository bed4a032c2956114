/* A backup is the state as a plain SQLite file, with its digest in a table of its own. */
#pragma once

#include "store/sqlite/db.h"

/*
 * Returns a file without a name, which the caller closes, or -1. It is in dir, unless that is NULL
 * or fails: then it is in memory.
 */
int backup_make(struct db *view, const char *dir, size_t *len);
/* Checks the backup at path, and writes it to seed as the first snapshot of a new cluster. */
bool backup_to_seed(const char *path, const char *seed, struct error *error);
