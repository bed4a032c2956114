/*
 * A checksum for each page of the running database, from the moment that it is written. The file is
 * rebuilt at every start, so they live in memory, and the file stays plain SQLite. A layer under
 * SQLite fails every read that does not give the page's latest committed content, whether the
 * database, its write-ahead log or that log's index is at fault.
 */
#pragma once

#include <sqlite3.h>

#include "common/buf.h"

struct page_checks {
	size_t page_size;
	struct buf pages;  /* a checksum for each; 0 if unknown */
	struct buf frames; /* of the write-ahead log: a page's number and checksum for each */
	size_t committed_frames, written_frames;
	size_t copied_frames; /* that a checkpoint is known to have put into the file */
	uint64_t salt;	      /* of the write-ahead log; it changes when that starts over */
	bool failed;
	bool yields; /* before each write, for a commit on a fiber */
};

/* The name to give sqlite3_open_v2. */
const char *page_checks_vfs(void);
/* For a connection of that VFS that has yet to read. Borrows checks. */
void page_checks_attach(sqlite3 *handle, struct page_checks *checks);

/* For the pages that the file starts with, in order. */
void page_checks_add(struct page_checks *checks, const void *page);
/* After each commit, with the length of the write-ahead log. */
void page_checks_commit(struct page_checks *checks, size_t frames);
/*
 * For a connection in a read transaction: gives each of its pages in order, and stops if one fails.
 * SQLite itself can only give all of them at once.
 */
void page_checks_read_all(sqlite3 *handle, size_t count,
			  void (*take)(void *context, uint8_t *page, size_t size), void *context);
/* For a reader of the last commit, on any thread. The caller frees it. */
struct page_checks *page_checks_copy(const struct page_checks *checks);
void page_checks_free(struct page_checks *checks);
