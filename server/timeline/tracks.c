#include "server/timeline/tracks.h"

#define EVENTS_MIN 4
/* A track with more than so many is thinned before any other of its address goes. */
#define EVENTS_FEW 8
/* With its key in an index. */
#define TRACK_OVERHEAD 176
#define ORIGIN_OVERHEAD 160

/* The tracks that began at one address, the least recent first. */
struct origin {
	size_t bytes;
	struct list few, many;
	struct heap_link by_bytes;
	struct index_link by_ip;
};

static bool is_heavier(const struct heap_link *a, const struct heap_link *b)
{
	return CONTAINER_OF(a, struct origin, by_bytes)->bytes >
	       CONTAINER_OF(b, struct origin, by_bytes)->bytes;
}

void tracks_init(struct tracks *tracks)
{
	*tracks = (struct tracks){.heaviest = {is_heavier}};
	list_init(&tracks->all);
}

static struct origin *obtain_origin(struct tracks *tracks, const struct ip *ip)
{
	struct origin *origin = index_find(&tracks->origins, KEY_OF(*ip));

	if (origin)
		return origin;
	origin = mem_alloc(sizeof(*origin));
	list_init(&origin->few);
	list_init(&origin->many);
	index_add(&tracks->origins, &origin->by_ip, origin, KEY_OF(*ip));
	tracks->bytes += ORIGIN_OVERHEAD;
	return origin;
}

static size_t size_of(const struct track *track)
{
	return track->room ? TRACK_OVERHEAD + strlen(track_nqn(track)) +
				     track->room * sizeof(*track->events)
			   : 0;
}

static void set_room(struct tracks *tracks, struct track *track, size_t room)
{
	size_t before = size_of(track);

	track->room = (uint16_t)room;
	if (room)
		track->events = mem_resize(track->events, room * sizeof(*track->events));
	tracks->bytes += size_of(track) - before;
	track->origin->bytes += size_of(track) - before;
	heap_place(&tracks->heaviest, &track->origin->by_bytes);
}

static void put_last(struct track *track)
{
	list_remove(&track->in_origin);
	list_append(track->room > EVENTS_FEW ? &track->origin->many : &track->origin->few,
		    &track->in_origin);
}

/* Keeps so many. Routine events go first, but for the newest, or a host that polls would hide its
 * own troubles. */
static void thin(struct track *track, size_t wanted)
{
	size_t excess = track->count - MIN_OF(track->count, wanted), routine = 0, kept = 0;

	for (size_t i = 0; i + wanted / 2 < track->count; i++)
		routine += event_is_routine(&track->events[i]);
	routine = MIN_OF(routine, excess);
	for (size_t i = 0, others = excess - routine; i < track->count; i++) {
		const struct timeline_event *event = &track->events[i];
		size_t *going = event_is_routine(event) ? &routine : &others;

		if (*going) {
			--*going;
			track->thinned_ms = MAX_OF(track->thinned_ms, event->time_ms);
		} else {
			track->events[kept++] = *event;
		}
	}
	track->count = (uint16_t)kept;
}

void tracks_remove(struct tracks *tracks, struct track *track)
{
	struct origin *origin = track->origin;

	set_room(tracks, track, 0);
	list_remove(&track->in_origin);
	list_remove(&track->in_all);
	index_remove(&tracks->by_nqn, &track->by_nqn);
	free(track->events);
	free(track);
	if (origin->bytes)
		return;
	heap_remove(&tracks->heaviest, &origin->by_bytes);
	index_remove(&tracks->origins, &origin->by_ip);
	tracks->bytes -= ORIGIN_OVERHEAD;
	free(origin);
}

static void make_room(struct tracks *tracks)
{
	struct origin *origin =
		CONTAINER_OF(heap_first(&tracks->heaviest), struct origin, by_bytes);
	struct list *from = list_empty(&origin->many) ? &origin->few : &origin->many;
	struct track *track = CONTAINER_OF(from->next, struct track, in_origin);

	if (from == &origin->few) {
		tracks->evicted_ms =
			MAX_OF(tracks->evicted_ms, track->events[track->count - 1].time_ms);
		tracks_remove(tracks, track);
		return;
	}
	thin(track, track->room / 2);
	set_room(tracks, track, track->room / 2);
	put_last(track);
}

struct track *tracks_add(struct tracks *tracks, const char *nqn, const struct timeline_event *event)
{
	while (tracks->bytes > TRACKS_BYTES_MAX)
		make_room(tracks);

	struct track *track = index_find(&tracks->by_nqn, key_str(nqn));
	if (!track) {
		track = mem_alloc(sizeof(*track));
		track->origin = obtain_origin(tracks, &event->ip);
		index_add(&tracks->by_nqn, &track->by_nqn, track, key_str(nqn));
		list_append(&tracks->all, &track->in_all);
	}
	if (track->count == TRACK_EVENTS_MAX)
		thin(track, TRACK_EVENTS_MAX / 2);
	if (track->count == track->room)
		set_room(tracks, track, MAX_OF(2 * track->room, EVENTS_MIN));
	track->events[track->count++] = *event;
	put_last(track);
	return track;
}

void tracks_free(struct tracks *tracks)
{
	INDEX_EACH (link, &tracks->by_nqn)
		tracks_remove(tracks, link->item);
}
