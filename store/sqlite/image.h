/*
 * A snapshot while it is in memory: an SQLite file, and after its last page a seal with its
 * checksum. SQLite ignores the seal. The snapshots of 0.1.0 have none.
 *
 * A large state would not fit beside the model, so an image is held compressed, in one block of
 * memory that libraft can free. Files and links have the plain bytes, which come and go in pieces.
 */
#pragma once

#include "common/buf.h"
#include "common/error.h"

#define IMAGE_SEAL_SIZE 16
#define IMAGE_START_SIZE 100
/* Every piece but the last has this size, which is whole pages. */
#define IMAGE_PIECE_SIZE (64 * KIB)
/* Two bytes of an SQLite file: 2 if it uses a write-ahead log, which an image has not. */
#define IMAGE_AT_JOURNAL_MODE 18

/* Zeroed, it is ready for the first bytes. */
struct image_writer {
	struct buf image, piece;
	uint64_t size, checksum;
	uint32_t page_size;
};

void image_append(struct image_writer *writer, struct reader bytes);
/* After whole pages. */
void image_seal(struct image_writer *writer);
/* Returns the image, which the caller frees, and zeroes the writer. */
struct buf image_finish(struct image_writer *writer);
/* Fills the empty image. */
bool image_read_file(struct buf *image, const char *path, struct error *error);

/* Of the plain bytes. */
size_t image_size(struct reader image);
/* 0 if it does not begin as an SQLite file does. */
size_t image_page_size(struct reader image);
/* Whether the bytes matched their seal. An image without one passes if it is whole pages. */
bool image_is_intact(struct reader image);
bool image_size_has_seal(size_t size);
/* The size, without a seal, that the start of an SQLite file gives for it; or 0. */
size_t image_declared_size(const uint8_t start[IMAGE_START_SIZE]);
/* For plain bytes that come in pieces: start with 0, and pass each result on. */
uint64_t image_checksum(uint64_t so_far, struct reader piece);
void image_make_seal(uint8_t seal[IMAGE_SEAL_SIZE], uint64_t checksum);

/* Gives what image_next_piece reads. It borrows the image. */
struct reader image_pieces(struct reader image);
/* Appends the next plain bytes to out. False at the end. */
bool image_next_piece(struct reader *pieces, struct buf *out);
/* Appends all of them. */
void image_unpack(struct reader image, struct buf *out);
