/* The leader packs the commands that wait into entries, and stamps each with the time. */
#pragma once

#include "common/buf.h"
#include "common/list.h"

struct replica;

struct commits {
	struct list queue;
	size_t queued_bytes;
	uint64_t clock_base_ms;
};

void commits_init(struct replica *replica);
/* Takes items of a batch. They are lost unless this node leads, and has room. */
void commits_offer(struct replica *replica, struct buf *items);
void commits_advance(struct replica *replica);
/* For each batch and snapshot that is applied. */
void commits_note_applied(struct replica *replica);
void commits_drop(struct commits *commits);
