/*
 * A node's Raft log on disk. Every call blocks, and returns true only once its work is durable. One
 * that fails can be repeated, and a crash at any point leaves a log that opens.
 *
 * The files are those of libraft's own backend.
 */
#pragma once

#include "cluster/disk/log_files.h"
#include "cluster/disk/manifest.h"

#define RAFT_LOG_DIR "raft"
#define RAFT_LOG_ASIDE_DIR RAFT_LOG_DIR "/damaged"
#define RAFT_LOG_MANIFEST "raft.manifest"

struct raft_log_writer {
	char dir[PATH_MAX], aside_dir[PATH_MAX];
	struct manifest_file manifest;
	uint64_t next_index;
	uint64_t rearrangements; /* counts all changes but an append to the open segment */
	/* The open segment, if fd is not -1. */
	int fd;
	uint64_t open_first;
	size_t used, zeroed;
	bool failed; /* a write to it, so its blocks cannot be trusted to take another */
	bool named;  /* its name is durable */
	/* The image that raft_log_compact has removed, or -1. For snapshot_file_release. */
	int replaced_fd;
};

enum log_verdict {
	VERDICT_READABLE,
	VERDICT_DAMAGED, /* contents has what came before the damage */
	VERDICT_UNUSABLE /* for a reason that says nothing about the files */
};

/*
 * Reads and checks the log of a data directory. applied_index is how far it must reach if there is
 * no manifest. The caller frees contents, and closes the log, whatever the verdict.
 */
enum log_verdict raft_log_open(struct raft_log_writer *log, const char *data_dir,
			       uint64_t applied_index, struct log_contents *contents,
			       struct error *error);
void raft_log_close(struct raft_log_writer *log);
/* Removes a closed log altogether, with the term and vote. */
bool raft_log_remove(const char *data_dir, struct error *error);
/* Empties the log, keeps its files for the operator, and marks it as healing. */
bool raft_log_put_aside(struct raft_log_writer *log, struct error *error);

/* Takes the term, vote, partner, health and commit index from promises. */
bool raft_log_promise(struct raft_log_writer *log, const struct manifest *promises,
		      struct error *error);
bool raft_log_append(struct raft_log_writer *log, const struct raft_entry *entries, size_t count,
		     struct error *error);
/* Removes the entries from index on. */
bool raft_log_truncate(struct raft_log_writer *log, uint64_t index, struct error *error);
/*
 * Puts the drafted snapshot in force, and removes the segments that end before keep_from. With 0,
 * the snapshot replaces the whole log. The old image is left in replaced_fd, for the caller to
 * take.
 */
bool raft_log_compact(struct raft_log_writer *log, const struct stored_snapshot *snapshot,
		      uint64_t keep_from, struct error *error);
