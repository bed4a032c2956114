/*
 * Whole copies of the state. The model's thread pins a read view between two transactions; any one
 * thread may then read from it while the model goes on applying.
 */
#pragma once

#include "store/sqlite/db.h"

#define DIGEST_TEXT_SIZE 65

/* Opens view on the database at path. The view lasts until db_close. */
bool snapshot_pin(struct db *view, const char *path, struct error *error);
/* The database as one image, which the caller frees with sqlite3_free. */
void *snapshot_image(struct db *view, size_t *len);
/* A SHA-256 of the state, which is the same on all replicas at the same revision. */
void snapshot_digest(struct db *view, char digest[DIGEST_TEXT_SIZE]);

/* Replaces the closed database at path with image, or with an empty one if len is 0. */
bool snapshot_install(const char *path, const void *image, size_t len, struct error *error);
/*
 * Reads the applied index of the database at path: 0 if it is missing or damaged. Refuses one that
 * a newer release wrote.
 */
bool snapshot_inspect(const char *path, uint64_t *applied_index, struct error *error);

/* Like snapshot_image, but with the digest inside. */
void *snapshot_backup(struct db *view, size_t *len);
/* Checks the backup at path, and writes it to seed as the first state of a new cluster. */
bool snapshot_seed(const char *path, const char *seed, struct error *error);
