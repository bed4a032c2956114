/*
 * The database of a running node. It is made anew from a snapshot at every start, so it is never
 * synced, and whatever goes wrong with it is cured by starting over.
 */
#pragma once

#include "store/sqlite/db.h"

/* As far as the write-ahead log goes under a stream of small changes. */
#define STATE_WAL_BYTES (8 * MIB)

/* Replaces the closed database at path with an image, or an empty one, and opens db on it. */
bool state_file_create(struct db *db, const char *path, struct reader image, struct error *error);
/* False once the file has been removed or replaced. */
bool state_file_is_in_place(const struct db *db);
size_t state_file_size(const struct db *db);
/* The pages in the write-ahead log, and those of them that no checkpoint has copied yet. */
size_t state_file_log_pages(const struct db *db);
size_t state_file_backlog(const struct db *db);
/* Between transactions. If it copies everything, the next one starts the log over. */
void state_file_checkpoint(struct db *db);

/* One that another thread does. It stops at the commit that its checksums are of. */
struct checkpoint {
	struct db limit, copier;
	uint64_t salt;
	size_t copied_frames;
};

/* In this order. The second is for any thread, and the others for the one that writes db. */
bool state_file_prepare_checkpoint(struct checkpoint *it, const struct db *db, struct error *error);
void state_file_run_checkpoint(struct checkpoint *it);
void state_file_note_checkpoint(struct db *db, const struct checkpoint *it);

/*
 * Opens view on the last commit of db, on the thread that writes it. Any one thread may then read
 * from the view until db_close, while db goes on.
 */
bool state_file_pin(struct db *view, const struct db *db, struct error *error);

/* Zero where the file is missing or damaged. */
struct state_summary {
	uint64_t applied_index, node_count;
};

/*
 * For the file that an earlier run left. That has no checksums, so nothing in it may stop a start:
 * it is the log and the snapshot that tell of a newer release.
 */
struct state_summary state_file_inspect(const char *path);
