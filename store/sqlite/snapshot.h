/*
 * The whole state as one image: an SQLite file, and after its last page a seal with its checksum.
 * SQLite ignores the seal, and so do level 1 nodes, whose own snapshots have none.
 */
#pragma once

#include "store/sqlite/db.h"

#define DIGEST_TEXT_SIZE 65
#define SNAPSHOT_SEAL_SIZE 16
/* Two bytes of an SQLite file: 2 if it uses a write-ahead log, which an image has not. */
#define SNAPSHOT_AT_JOURNAL_MODE 18

/* These two return an image that the caller frees with sqlite3_free. */
void *snapshot_pages(struct db *view, size_t *len);
void *snapshot_sealed(struct db *view, size_t *len);
/* A SHA-256 of the state, which is the same on all replicas at the same revision. */
void snapshot_digest(struct db *view, char digest[DIGEST_TEXT_SIZE]);

/* 0 if the image does not begin as an SQLite file does. */
size_t snapshot_page_size(struct reader image);
bool snapshot_has_seal(size_t len);
/* For an image that comes in pieces: start with 0, and pass each result on. */
uint64_t snapshot_checksum(uint64_t so_far, struct reader piece);
void snapshot_make_seal(uint8_t seal[SNAPSHOT_SEAL_SIZE], uint64_t checksum);
/* Checks the seal. An image without one passes if it is whole pages. */
bool snapshot_is_intact(struct reader image);
/* Also checks the structure of an image without a seal, which takes about as long as loading it. */
bool snapshot_is_sound(struct reader image);

/* Opens db on an image, in room bytes of memory. flags are those of sqlite3_deserialize. */
void snapshot_open(struct db *db, void *image, size_t len, size_t room, unsigned flags);
