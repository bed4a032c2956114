/* The files of a Raft log, by their names, and what can be read from them. Nothing here writes. */
#pragma once

#include "cluster/disk/segment.h"
#include "cluster/disk/snapshot_file.h"

#define SEGMENT_NAME_SIZE 48

struct segment_file {
	char name[SEGMENT_NAME_SIZE];
	/* A closed segment is named for its entries. An open one has only a rising number. */
	bool open;
	uint64_t first, last, number;
	/* Set by log_read: whether it is part of the log, and how many bytes of it. */
	bool kept;
	size_t used;
	bool torn;    /* something other than zeros follows those */
	bool flipped; /* and that is a batch with one wrong bit */
};

struct log_files {
	struct buf names;		   /* all that are in the directory */
	char snapshot[SNAPSHOT_NAME_SIZE]; /* the newest, or "" */
	struct segment_file *segments;	   /* in the log's order */
	size_t count;
};

struct log_contents {
	struct stored_snapshot snapshot; /* its index is 0 if there is none */
	uint64_t first_index;
	struct log_entries entries;
};

bool log_files_list(struct log_files *files, const char *dir, struct error *error);
void log_files_free(struct log_files *files);
const char *segment_closed_name(char out[SEGMENT_NAME_SIZE], uint64_t first, uint64_t last);
const char *segment_open_name(char out[SEGMENT_NAME_SIZE], uint64_t number);
/* Appends the entries of a segment. A closed one must be whole. */
bool segment_file_read(const char *dir, struct segment_file *segment, struct log_entries *entries,
		       struct error *error);

/*
 * Reads the newest snapshot, and the entries that lead up to it and follow it. If it fails,
 * contents has what came before the damage. The caller frees contents either way.
 */
bool log_read(struct log_files *files, const char *dir, struct log_contents *contents,
	      struct error *error);
void log_contents_free(struct log_contents *contents);

static inline uint64_t log_contents_last(const struct log_contents *contents)
{
	return contents->first_index + contents->entries.count - 1;
}

/*
 * Reads a log that is in use from the disk, past the kernel's cache, and checks it. The indexes are
 * what had been stored before the call. It can be wrong if a file goes or is closed meanwhile.
 */
bool log_scrub(const char *dir, uint64_t snapshot_index, uint64_t last_index, size_t *bytes,
	       struct error *error);
