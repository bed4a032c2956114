/*
 * The Raft log as this node has it in memory: ahead of the disk, and back to a little before the
 * newest snapshot. libraft knows only the entries' terms.
 */
#pragma once

#include "cluster/disk/log_files.h"
#include "cluster/replica/members.h"

struct memory_log {
	struct stored_snapshot snapshot; /* without its image */
	raft_index first;
	raft_term term_before; /* of the entry before the first, or 0 if that is unknown */
	struct log_entries entries;
	struct buf totals; /* for each entry, a u64: the cost of all up to it */

	/* The latest configuration, which is in force whether or not it is committed. */
	struct raft_configuration members;
	raft_index members_index;
};

/* Takes all of contents but the image. */
void memory_log_init(struct memory_log *log, struct log_contents *contents);
void memory_log_free(struct memory_log *log);

static inline raft_index memory_log_last(const struct memory_log *log)
{
	return log->first + log->entries.count - 1;
}

/* NULL unless it is in memory. Those that follow it are next to it, until the log changes. */
struct raft_entry *memory_log_entry(const struct memory_log *log, raft_index index);
/* 0 if it is unknown. */
raft_term memory_log_term(const struct memory_log *log, raft_index index);
/* What it costs to send the entries after one index, through another. About their bytes. */
size_t memory_log_cost(const struct memory_log *log, raft_index after, raft_index through);
/* A snapshot at that entry, without an image, for the caller to free. */
struct stored_snapshot memory_log_describe(const struct memory_log *log, raft_index index);

/* Copies the entry. */
void memory_log_append(struct memory_log *log, const struct raft_entry *entry);
/* Removes the entries from index on. */
void memory_log_truncate(struct memory_log *log, raft_index index);
/* Notes a snapshot, and forgets the entries before keep_from; or with 0, all. */
void memory_log_compact(struct memory_log *log, const struct stored_snapshot *snapshot,
			raft_index keep_from);
