/*
 * A replica's disk. It keeps the writes in order, runs them on another thread, and repeats one that
 * fails until it succeeds. So a disk that is full or hung only stalls the node, and the thread that
 * runs Raft never waits for it.
 */
#pragma once

#include "cluster/disk/raft_log.h"
#include "common/worker.h"

/* Jobs of one lane run in order. The log's own writes never wait behind a snapshot. */
enum lane {
	LANE_LOG,
	LANE_BULK,
	LANES
};

struct storage;
struct storage_write;

struct storage_owner {
	void (*post)(struct storage *storage, enum lane lane, struct job *job);
	/* The files cannot be written until a start has checked them. */
	void (*damaged)(struct storage *storage, const char *why);
	/* The log is durable up to there. */
	void (*appended)(struct storage *storage, raft_index through);
	/* These two may take the snapshot's image. One that could not be read has the index 0. */
	void (*snapshot_put)(struct storage *storage, struct stored_snapshot *snapshot,
			     raft_index keep_from, bool ok);
	void (*snapshot_got)(struct storage *storage, raft_id reader,
			     struct stored_snapshot *snapshot);
};

struct storage {
	const struct storage_owner *owner;
	/* Only jobs touch it, once storage_advance has been called. */
	struct raft_log_writer log;
	/* For the owner to keep up: the term, vote, partner, health and commit index. */
	struct manifest promises;
	struct manifest durable;
	/* A file has failed its check. The next snapshot replaces it. */
	bool wants_snapshot;
	uint64_t now_ms;
	uint64_t slow_ms; /* what a slow batch of writes has taken lately */

	struct list queue; /* of struct storage_write */
	struct {
		struct job job;
		struct list writes;
		struct manifest promises;
		bool running, sync, ok, failing;
		struct error error;
		uint64_t since_ms, ended_ms, unsynced_ms;
	} batch;
	/* A leader's snapshot that could not be written yet. */
	struct storage_write *failed_draft;
	uint64_t draft_ms;
	struct {
		struct job job;
		bool running, suspect;
		uint64_t due_ms, snapshot_index, last_index, rearrangements;
		size_t bytes;
		struct error error;
	} scrub;
};

/* Once the log is open. */
void storage_init(struct storage *storage, const struct storage_owner *owner, uint64_t now_ms);
/* Starts the jobs that are due. Call it after anything else here, and on a timer. */
void storage_advance(struct storage *storage, uint64_t now_ms);
/* Gives up all writes, as a crash would. The owner first ends the jobs that have been posted. */
void storage_cancel(struct storage *storage);

/* Whether a write has failed, or has taken longer than that, and than this disk is used to. */
bool storage_is_stalled(const struct storage *storage, uint64_t limit_ms);
bool storage_is_idle(const struct storage *storage);
/* No message may leave until this holds. */
bool storage_has_vote(const struct storage *storage);

/* Copies the entries, of which the first has that index. */
void storage_append(struct storage *storage, raft_index index, const struct raft_entry *entries,
		    unsigned count);
/* The entries from index on have been replaced, so no append that is under way vouches for them. */
void storage_disown(struct storage *storage, raft_index index);
void storage_truncate(struct storage *storage, raft_index index);
/* Takes snapshot. With a keep_from of 0 it is a leader's, replaces the log, and cannot fail. */
void storage_put_snapshot(struct storage *storage, struct stored_snapshot *snapshot,
			  raft_index keep_from);
void storage_get_snapshot(struct storage *storage, raft_id reader);
