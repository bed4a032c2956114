#include "server/timeline/timeline.h"

#include "common/clock.h"
#include "common/stream.h"

#define WATCH_MS 100
#define TOUCH_MS 5000

static void add(struct timeline *timeline, const char *nqn, const struct timeline_event *event)
{
	journal_add(&timeline->journal, nqn, event);
	tracks_add(&timeline->tracks, nqn, event);
}

void timeline_note(struct timeline *timeline, const char *nqn, struct timeline_event event)
{
	event.time_ms = clock_wall_ms();
	if (timeline)
		add(timeline, nqn, &event);
}

static void list_open_connections(const struct track *track, struct buf *out)
{
	for (size_t i = 0; i < track->count; i++) {
		const struct timeline_event *begin = &track->events[i];
		bool open = begin->cause == CAUSE_CONNECTED;

		for (size_t k = i + 1; open && k < track->count; k++)
			open = track->events[k].cntlid != begin->cntlid ||
			       !event_ends_connection(&track->events[k]);
		if (open) {
			buf_str(out, track_nqn(track));
			event_write(out, begin);
		}
	}
}

/* A connection that the journal has no end of was there when the process died. */
static void end_open_connections(struct timeline *timeline, uint64_t alive_ms)
{
	struct timeline_event event;
	struct buf open = {0};

	INDEX_EACH (link, &timeline->tracks.by_nqn)
		list_open_connections(link->item, &open);
	for (struct reader in = reader_of_buf(&open); reader_more(&in);) {
		const char *nqn = reader_str(&in);

		event_read(&in, &event);
		event.cause = CAUSE_NODE_DIED;
		event.time_ms = MAX_OF(event.time_ms, alive_ms);
		add(timeline, nqn, &event);
	}
	buf_free(&open);
}

/* A node that has died cannot be asked, so the others note whom it had. */
static void watch_nodes(struct timeline *timeline)
{
	struct cluster *cluster = timeline->cluster;
	uint16_t before = timeline->nodes_up;

	timeline->nodes_up = 0;
	for (size_t slot = 0; slot < NODE_SLOTS; slot++) {
		const struct node *node = &cluster->model.nodes.slots[slot];
		const struct member_status *member = cluster_member(cluster, node->id);

		if (!node->id || node->id == cluster->dir.id)
			continue;
		if (member && member->linked && node->available) {
			timeline->nodes_up |= (uint16_t)(1U << slot);
			continue;
		}
		if (!(before >> slot & 1))
			continue;
		INDEX_EACH (link, &cluster->model.presence.by_key) {
			const struct attendee *it = link->item;

			if (it->node_slots >> slot & 1)
				timeline_note(timeline, attendee_nqn(it),
					      (struct timeline_event){0, node->id, it->ip,
								      CAUSE_NODE_SILENT});
		}
	}
}

static void on_watch(uv_timer_t *timer)
{
	struct timeline *timeline = timer->data;
	const size_t *connections = timeline->cluster->connections;

	watch_nodes(timeline);
	if (*connections && uv_now(timer->loop) - timeline->touched_ms >= TOUCH_MS) {
		timeline->touched_ms = uv_now(timer->loop);
		journal_touch(&timeline->journal);
	}
}

struct found {
	const struct track *track;
	const struct timeline_event *event;
	int direction; /* 1 for the oldest first, or -1 */
	struct heap_link link;
};

/* The first so many events in the order that was asked for. */
struct selection {
	uint64_t since_ms, until_ms, thinned_ms;
	int direction;
	size_t limit;
	struct found *room;
	struct heap last_first;
};

static bool comes_later(const struct heap_link *left, const struct heap_link *right)
{
	const struct found *a = CONTAINER_OF(left, struct found, link),
			   *b = CONTAINER_OF(right, struct found, link);
	int order = ORDER_OF(a->event->time_ms, b->event->time_ms);

	order = order ? order : ORDER_OF(a->track, b->track);
	return (order ? order : ORDER_OF(a->event, b->event)) * a->direction > 0;
}

static void select_from(struct selection *selection, const struct track *track)
{
	struct heap *heap = &selection->last_first;

	selection->thinned_ms = MAX_OF(selection->thinned_ms, track->thinned_ms);
	for (size_t i = 0; i < track->count; i++) {
		struct found it = {track, &track->events[i], selection->direction},
			     *place = &selection->room[heap->links.len];

		if (it.event->time_ms < selection->since_ms ||
		    it.event->time_ms >= selection->until_ms)
			continue;
		if (heap->links.len == selection->limit) {
			if (!comes_later(heap_first(heap), &it.link))
				continue;
			place = CONTAINER_OF(heap_first(heap), struct found, link);
			it.link = place->link;
		}
		*place = it;
		heap_place(heap, &place->link);
	}
}

static json_t *describe(const struct timeline *timeline, const struct found *found)
{
	struct cluster *cluster = timeline->cluster;
	bool foreign = found->event->cause == CAUSE_NODE_SILENT;
	const struct node *node =
		foreign ? nodes_find(&cluster->model.nodes, found->event->number) : NULL;

	return event_json(found->event, track_nqn(found->track),
			  !foreign ? cluster->dir.name
			  : node   ? node->name
				   : "(removed)");
}

static uint64_t number_in(const json_t *question, const char *name)
{
	return (uint64_t)json_integer_value(json_object_get(question, name));
}

/* Without nqns, it is about all. The answer has the last of the asked order first. */
static void tell(void *context, struct asker asker, const json_t *question)
{
	struct timeline *timeline = context;
	struct selection selection = {number_in(question, "since"),
				      number_in(question, "until"),
				      0,
				      json_is_true(json_object_get(question, "newest_first")) ? -1
											      : 1,
				      MAX_OF(MIN_OF(number_in(question, "limit"), UINT16_MAX), 1),
				      .last_first = {comes_later}};
	json_t *nqns = json_object_get(question, "nqns"), *items = json_array(), *nqn;
	size_t i;

	watch_nodes(timeline);
	selection.room = mem_alloc((selection.limit + 1) * sizeof(struct found));
	if (!nqns)
		INDEX_EACH (link, &timeline->tracks.by_nqn)
			select_from(&selection, link->item);
	json_array_foreach (nqns, i, nqn) {
		const struct track *track = json_is_string(nqn)
						    ? index_find(&timeline->tracks.by_nqn,
								 key_str(json_string_value(nqn)))
						    : NULL;

		if (track)
			select_from(&selection, track);
		else
			selection.thinned_ms =
				MAX_OF(selection.thinned_ms, timeline->tracks.evicted_ms);
	}
	for (struct heap_link *last; (last = heap_first(&selection.last_first));) {
		json_array_append_new(items,
				      describe(timeline, CONTAINER_OF(last, struct found, link)));
		heap_remove(&selection.last_first, last);
	}
	free(selection.room);
	query_answer(
		timeline->cluster, asker,
		json_pack("{so so}", "items", items, "thinned", json_of_u64(selection.thinned_ms)));
}

void timeline_open(struct timeline *timeline, struct cluster *cluster)
{
	*timeline = (struct timeline){cluster};
	tracks_init(&timeline->tracks);
	end_open_connections(timeline, journal_open(&timeline->journal, cluster->loop,
						    cluster->dir.path, &timeline->tracks));
	query_serve(cluster, TOPIC_TIMELINE, tell, timeline);
	stream_every(cluster->loop, &timeline->watch, WATCH_MS, on_watch, timeline);
}

void timeline_close(struct timeline *timeline)
{
	journal_close(&timeline->journal);
	tracks_free(&timeline->tracks);
}
