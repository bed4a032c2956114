/*
 * Keeps a node's tracks in a file, so that they outlive the process. Events are appended by a
 * worker, and never synced or waited for. When the file has grown, the tracks are copied into a new
 * one, a few at a time. A failing disk loses events from the file, and nothing else.
 */
#pragma once

#include <limits.h>

#include "common/worker.h"
#include "server/timeline/tracks.h"

/* The worker's, while it is busy. */
struct journal_job {
	struct job job;
	struct journal *journal;
	struct buf events, copies;
	bool begins_copy, ends_copy;
	int failure; /* an errno */
};

struct journal_file {
	int fd;
	size_t size;
	char path[PATH_MAX];
};

struct journal {
	struct tracks *tracks;
	struct worker worker;
	uv_timer_t timer;
	struct journal_file current, next; /* the worker's too */
	struct journal_job job;
	bool busy, copying, has_holes;
	uint64_t retry_ms;
	struct buf pending;
	struct list uncopied;
	uv_sem_t closed;
};

/* Loads the tracks. Returns the last date at which the journal was written to, or 0. */
uint64_t journal_open(struct journal *journal, uv_loop_t *loop, const char *dir,
		      struct tracks *tracks);
void journal_add(struct journal *journal, const char *nqn, const struct timeline_event *event);
/* Has the date written, though nothing has happened. */
void journal_touch(struct journal *journal);
/* Writes what is pending, and waits for that, but not for long. */
void journal_close(struct journal *journal);
