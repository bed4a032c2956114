/* Small files, read and written whole. All of it blocks. */
#pragma once

#include <limits.h>

#include "common/buf.h"
#include "common/error.h"

/* Returns out. A path that does not fit becomes "", which no call accepts. */
const char *file_path(char out[PATH_MAX], const char *dir, const char *name);
bool file_exists(const char *path);
/* Creates a directory of mode 0700, and its parents. */
bool file_make_dir(const char *path, struct error *error);
/* Appends the names in a directory as strings. One that does not exist has none. */
bool file_list(const char *path, struct buf *names, struct error *error);
/* A file that does not exist counts as removed. */
bool file_remove(const char *dir, const char *name, struct error *error);
bool file_sync_dir(const char *path, struct error *error);
/* Writes all of it, or sets errno. */
bool file_write_at(int fd, const void *bytes, size_t len, size_t offset);
/* Replaces path with a file of mode 0600. After a power cut it is the old file or the new. */
bool file_write(const char *path, const void *bytes, size_t len, struct error *error);
bool file_write_line(const char *path, const char *line, struct error *error);
/* Appends the file to out. */
bool file_read(const char *path, size_t max, struct buf *out, struct error *error);
/* Fills the empty out with a file that a person may have saved; see text_decode. */
bool file_read_text(const char *path, struct buf *out, struct error *error);
/* A file that holds one word, such as a token. White space around it is dropped. */
bool file_read_word(const char *path, char *out, size_t size, struct error *error);
