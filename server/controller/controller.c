#include "server/controller/controller.h"

#include "common/stream.h"
#include "server/controller/admission.h"
#include "server/controller/events.h"
#include "server/controller/waiting.h"

#define SWEEP_MS 250
#define STALL_MS 1000

static void views_changed(void *context, const char *nqn, const struct ip *ip)
{
	events_suspect(context, nqn, ip);
}

static void resume_waiting(uv_idle_t *idle)
{
	if (waiting_advance(CONTAINER_OF(idle, struct controller, resuming)))
		uv_idle_start(idle, resume_waiting);
	else
		uv_idle_stop(idle);
}

static void advance(struct controller *controller)
{
	cntlids_advance(&controller->cntlids);
	resume_waiting(&controller->resuming);
	events_raise(controller);
}

static void applied(struct cluster_watch *watch)
{
	advance(CONTAINER_OF(watch, struct controller, watch));
}

static void sweep(uv_timer_t *timer)
{
	struct controller *controller = timer->data;
	uint64_t now = uv_now(timer->loop);
	/* After a stall of this process, Keep Alives wait unread. Their hosts did nothing wrong. */
	bool stalled = now - controller->swept_ms > STALL_MS;
	bool serving = cluster_serving(controller->cluster);
	bool calm = !roster_in_storm(&controller->roster);

	if (stalled) {
		controller->stall_ms = now - controller->swept_ms;
		controller->stall_end_ms = now;
	}
	controller->swept_ms = now;
	if (serving && controller->roster.by_key.len)
		lost_nodes_probe(&controller->lost_nodes);
	cntlids_advance(&controller->cntlids);
	LIST_EACH (node, &controller->sessions) {
		struct session *session = CONTAINER_OF(node, struct session, entry);

		session->settled |= calm && session->visitor && !session->request_count &&
				    now - session->active_ms >= SWEEP_MS;
		if (session->deferred_ms && session->visitor)
			events_suspect(controller, session->viewer.nqn, NULL);
		if (!serving && session->visitor)
			session_end(session, END_NOT_SERVING);
		else if (session->visitor && !admission_holds(session))
			session_end(session, END_DENIED);
		else if (session->cntlid && cntlids_is_lost(&controller->cntlids, session->cntlid))
			session_end(session, END_ID_LOST);
		else if (!stalled && !session->unread)
			session_check_deadlines(session, now);
	}
	advance(controller);
}

struct delivery_question {
	struct controller *controller;
	struct asker asker;
	json_t *question;
};

/* The connections of this node by controller id, for /v1/connections and /v1/delivery. */
static json_t *list_connections(const struct controller *controller, const json_t *question)
{
	json_int_t after = json_integer_value(json_object_get(question, "after"));
	json_int_t limit = json_integer_value(json_object_get(question, "limit"));
	bool pending_only = json_is_true(json_object_get(question, "pending"));
	json_t *items = json_array();

	for (json_int_t id = MAX_OF(after, 0) + 1;
	     id <= CNTLID_LAST && (json_int_t)json_array_size(items) < limit; id++) {
		const struct session *session = controller->cntlids.sessions[id];

		if (session && session->visitor && (!pending_only || events_undelivered(session)))
			json_array_append_new(items, events_describe(session));
	}
	return items;
}

static void answer_delivery(void *context, const struct outcome *outcome)
{
	struct delivery_question *it = context;

	query_answer(it->controller->cluster, it->asker,
		     outcome->code == OUTCOME_OK ? list_connections(it->controller, it->question)
						 : NULL);
	json_decref(it->question);
	free(it);
}

/* A node that is behind the asker would take a host's old page for its latest. */
static void tell_delivery(void *context, struct asker asker, const json_t *question)
{
	struct delivery_question *it = mem_alloc(sizeof(*it));
	json_int_t revision = json_integer_value(json_object_get(question, "revision"));

	*it = (struct delivery_question){context, asker, json_incref((json_t *)question)};
	if (it->controller->cluster->model.state.counters.revision < (uint64_t)revision)
		cluster_read(it->controller->cluster, answer_delivery, it);
	else
		answer_delivery(it, &(struct outcome){0});
}

void controller_init(struct controller *controller, struct cluster *cluster)
{
	controller->cluster = controller->lost_nodes.cluster = cluster;
	controller->swept_ms = uv_now(cluster->loop);
	list_init(&controller->sessions);
	list_init(&controller->suspects);
	list_init(&controller->waiting);
	uv_idle_init(cluster->loop, &controller->raising);
	uv_idle_init(cluster->loop, &controller->resuming);
	cntlids_init(&controller->cntlids, cluster);
	roster_init(&controller->roster, cluster);
	cluster_observe_views(cluster, views_changed, controller);
	controller->watch.changed = applied;
	cluster_watch(cluster, &controller->watch);
	query_serve(cluster, TOPIC_DELIVERY, tell_delivery, controller);
	stream_every(cluster->loop, &controller->sweep, SWEEP_MS, sweep, controller);
}

void controller_close(struct controller *controller)
{
	/* Like the hosts of a node that died, these count as connected while they move. */
	controller->roster.closed = true;
	LIST_EACH (node, &controller->sessions)
		session_end(CONTAINER_OF(node, struct session, entry), END_NOT_SERVING);
	while (waiting_advance(controller))
		continue;
	roster_free(&controller->roster);
}

uint64_t controller_recent_stall_ms(const struct controller *controller)
{
	uint64_t now = uv_now(controller->cluster->loop);

	return now - controller->stall_end_ms < STALL_MS ? controller->stall_ms
							 : now - controller->swept_ms;
}

bool controller_reserve(struct controller *controller, size_t len)
{
	if (controller->buffered + len > CONTROLLER_BUFFERED_MAX)
		return false;
	controller->buffered += len;
	return true;
}

void controller_release(struct controller *controller, struct buf *bytes)
{
	controller->buffered -= bytes->len;
	buf_free(bytes);
}
