/* The whole state at one moment: as an image, or as a digest. */
#pragma once

#include "store/sqlite/db.h"
#include "store/sqlite/image.h"

#define DIGEST_TEXT_SIZE 65

typedef void (*snapshot_taker)(void *context, struct reader pages);

/* The plain SQLite file, which the caller frees with sqlite3_free. */
void *snapshot_pages(struct db *view, size_t *len);
/* Gives take the same in pieces, which it borrows. */
void snapshot_stream(struct db *view, snapshot_taker take, void *context);
/* A sealed image, which the caller frees. */
struct buf snapshot_take(struct db *view);
/* A SHA-256 of the state, which is the same on all replicas at the same revision. */
void snapshot_digest(struct db *view, char digest[DIGEST_TEXT_SIZE]);

/* Whether it is intact. Without a seal its structure is checked, which takes as long as loading. */
bool snapshot_is_sound(struct reader image);

/* Opens db on a plain file, in room bytes of memory. flags are those of sqlite3_deserialize. */
void snapshot_open(struct db *db, void *pages, size_t len, size_t room, unsigned flags);
