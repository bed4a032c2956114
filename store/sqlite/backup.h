/* A backup is the state as a plain SQLite file, with its digest in a table of its own. */
#pragma once

#include "store/sqlite/db.h"

/* The caller frees it with sqlite3_free. */
void *backup_make(struct db *view, size_t *len);
/* Checks the backup at path, and writes it to seed as the first snapshot of a new cluster. */
bool backup_to_seed(const char *path, const char *seed, struct error *error);
