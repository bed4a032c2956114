/*
 * The database of a running node. It is made anew from a snapshot at every start, so it is never
 * synced, and whatever goes wrong with it is cured by starting over.
 */
#pragma once

#include "store/sqlite/db.h"

/* Replaces the closed database at path with a snapshot, or with an empty one, and opens db on it.
 */
bool state_file_create(struct db *db, const char *path, struct reader image, struct error *error);
size_t state_file_size(const struct db *db);
/* Whether the write-ahead log is long enough for state_file_checkpoint. */
bool state_file_wants_checkpoint(const struct db *db);
void state_file_checkpoint(struct db *db);

/*
 * Opens view on the last commit of db, on the thread that writes it. Any one thread may then read
 * from the view until db_close, while db goes on.
 */
bool state_file_pin(struct db *view, const struct db *db, struct error *error);

/* Zero where the file is missing or damaged. */
struct state_summary {
	uint64_t applied_index, node_count;
};

/* For the file that an earlier run left. Refuses one that a newer release wrote. */
bool state_file_inspect(const char *path, struct state_summary *summary, struct error *error);
