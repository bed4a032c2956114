/*
 * The latest events of each NQN, in memory. When that is full, the address that takes most loses
 * some, so one machine cannot push out another's events, whatever names it makes up.
 */
#pragma once

#include "common/heap.h"
#include "common/index.h"
#include "common/list.h"
#include "server/timeline/event.h"

#define TRACKS_BYTES_MAX (32 * MIB)
#define TRACK_EVENTS_MAX 1024

struct track {
	struct timeline_event *events; /* as they came */
	uint16_t count, room;
	uint64_t thinned_ms; /* some from up to then are gone */
	struct origin *origin;
	struct list in_origin, in_all;
	struct index_link by_nqn;
};

struct tracks {
	struct index by_nqn, origins;
	struct heap heaviest;
	struct list all; /* a journal may take them out for a while */
	size_t bytes;
	uint64_t evicted_ms; /* whole tracks that ended up to then are gone */
};

static inline const char *track_nqn(const struct track *track)
{
	return index_key(&track->by_nqn);
}

void tracks_init(struct tracks *tracks);
/* Any other track may go. */
struct track *tracks_add(struct tracks *tracks, const char *nqn,
			 const struct timeline_event *event);
void tracks_remove(struct tracks *tracks, struct track *track);
void tracks_free(struct tracks *tracks);
