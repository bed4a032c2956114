/*
 * The disk half of libraft's I/O. It keeps the writes in order, runs them on another thread, and
 * repeats one that fails until it succeeds: the library cannot go on from a failure. So a disk that
 * is full or hung only stalls the node, and the thread that runs Raft never waits for it.
 */
#pragma once

#include "cluster/disk/raft_log.h"
#include "cluster/replica/libraft.h"
#include "common/worker.h"

/* Jobs of one lane run in order. The log's own writes never wait behind a snapshot. */
enum lane {
	LANE_LOG,
	LANE_BULK,
	LANES
};

struct storage_write;

struct storage {
	/* Set before storage_init. */
	void (*post)(struct storage *storage, enum lane lane, struct job *job);
	/* The files cannot be written until a start has checked them. */
	void (*damaged)(struct storage *storage, const char *why);

	/* Only jobs touch it, once storage_advance has been called. */
	struct raft_log_writer log;
	/* For the owner to keep up: the term, vote, partner, health and commit index. */
	struct manifest promises;
	struct manifest durable;
	/* A file has failed its check. The next snapshot replaces it. */
	bool wants_snapshot;
	uint64_t now_ms;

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
		uint64_t due_ms, last_index, rearrangements;
		size_t bytes;
		struct error error;
	} scrub;
};

/* Once the log is open. */
void storage_init(struct storage *storage, uint64_t now_ms);
/* Starts the jobs that are due. Call it after anything else here, and on a timer. */
void storage_advance(struct storage *storage, uint64_t now_ms);
/* Gives up all writes, as a crash would. The owner first ends the jobs that have been posted. */
void storage_cancel(struct storage *storage);

/* Whether a write has failed, or has taken longer than that. */
bool storage_is_stalled(const struct storage *storage, uint64_t limit_ms);
bool storage_is_idle(const struct storage *storage);
/* No message may leave until this holds. */
bool storage_has_vote(const struct storage *storage);

/* As in struct raft_io. */
void storage_append(struct storage *storage, struct raft_io_append *request,
		    const struct raft_entry *entries, unsigned count);
void storage_truncate(struct storage *storage, raft_index index);
void storage_put_snapshot(struct storage *storage, struct raft_io_snapshot_put *request,
			  const struct raft_snapshot *snapshot, unsigned trailing);
void storage_get_snapshot(struct storage *storage, struct raft_io_snapshot_get *request);

/* A new snapshot for libraft, which takes over the image; or NULL. Frees stored. */
struct raft_snapshot *storage_hand_over(struct stored_snapshot *stored);
