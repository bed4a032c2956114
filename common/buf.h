/* A growing byte buffer, and a bounds-checked reader for what its writers produce. */
#pragma once

#include "common/mem.h"

/* A zeroed buf is empty and ready. It owns data. */
struct buf {
	uint8_t *data;
	size_t len, capacity;
};

void buf_free(struct buf *buf);
/* Returns the content and leaves buf empty. */
struct buf buf_move(struct buf *buf);
/* Appends len zero bytes. The pointer to them holds until the next append. */
__attribute__((returns_nonnull)) uint8_t *buf_extend(struct buf *buf, size_t len);
/* Makes room for len more bytes, and returns where they would start. */
uint8_t *buf_reserve(struct buf *buf, size_t len);
void buf_append(struct buf *buf, const void *bytes, size_t len);
bool buf_equal(const struct buf *a, const struct buf *b);
/* Removes len bytes from the front, and frees the memory once nothing is left. */
void buf_consume(struct buf *buf, size_t len);
__attribute__((format(printf, 2, 3))) void buf_printf(struct buf *buf, const char *format, ...);
/* The content as a C string; len does not count the terminator. */
const char *buf_text(struct buf *buf);

void buf_u8(struct buf *buf, uint8_t value);
void buf_u16(struct buf *buf, uint16_t value);
void buf_u32(struct buf *buf, uint32_t value);
void buf_u64(struct buf *buf, uint64_t value);
/* A 32-bit length, then the bytes. */
void buf_blob(struct buf *buf, const void *bytes, size_t len);
/* The characters and a NUL. */
void buf_str(struct buf *buf, const char *text);

/*
 * Borrows its input, and so do the pointers it returns. A read past the end sets failed and gives
 * zero or "", so a decoder checks once, when it has read everything.
 */
struct reader {
	const uint8_t *at;
	size_t left;
	bool failed;
};

struct reader reader_of(const void *bytes, size_t len);
struct reader reader_of_buf(const struct buf *buf);
/* NULL on failure. */
const uint8_t *reader_take(struct reader *reader, size_t len);
void reader_copy(struct reader *reader, void *out, size_t len);
uint8_t reader_u8(struct reader *reader);
uint16_t reader_u16(struct reader *reader);
uint32_t reader_u32(struct reader *reader);
uint64_t reader_u64(struct reader *reader);
struct reader reader_blob(struct reader *reader);
const char *reader_str(struct reader *reader);
/* True while there is more to read and nothing has failed. */
bool reader_more(const struct reader *reader);
/* True if everything was read and nothing failed. */
bool reader_done(const struct reader *reader);
