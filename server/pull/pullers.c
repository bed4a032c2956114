#include "server/pull/pullers.h"

#include <inttypes.h>

#include "common/metric.h"
#include "common/stream.h"
#include "server/pull/puller.h"

#define TICK_MS 100

static const char *const state_names[PULLER_STATES] = {"connecting", "connected", "polling",
						       "retrying"};
METRIC_BY(states, METRIC_GAUGE, "cdcd_pull_ddcs", "The DDCs that this node owns.", "state",
	  state_names);

static void retire(struct pullers *pullers, struct puller *puller)
{
	index_remove(&pullers->by_id, &puller->link);
	puller_retire(puller);
}

static void follow_ownership(struct pullers *pullers)
{
	struct cluster *cluster = pullers->controller->cluster;
	const struct model *model = &cluster->model;

	if (!life_has_caught_up(cluster->life) || model->state.stage.open ||
	    pullers->ddcs_stamp == model->state.counters.ddcs_stamp)
		return;
	pullers->ddcs_stamp = model->state.counters.ddcs_stamp;
	INDEX_EACH (link, &pullers->by_id) {
		struct puller *puller = link->item;
		const struct ddc *ddc = ddcs_find(&model->ddcs, puller->id);

		if (!ddc || ddc->epoch != puller->epoch)
			retire(pullers, puller);
	}
	INDEX_EACH (link, &model->ddcs.by_id) {
		const struct ddc *ddc = link->item;

		if (ddc->owner != cluster->dir.id || index_find(&pullers->by_id, KEY_OF(ddc->id)))
			continue;
		struct puller *puller = puller_new(pullers->controller, ddc);
		index_add(&pullers->by_id, &puller->link, puller, KEY_OF(ddc->id));
	}
}

/* Anything less urgent than a change to a DDC waits for the tick, which costs a write nothing. */
static void applied(struct cluster_watch *watch)
{
	struct pullers *pullers = CONTAINER_OF(watch, struct pullers, watch);
	uint64_t before = pullers->ddcs_stamp;

	follow_ownership(pullers);
	if (pullers->ddcs_stamp != before)
		INDEX_EACH (link, &pullers->by_id)
			puller_advance(link->item, false);
}

static void tick(uv_timer_t *timer)
{
	struct pullers *pullers = timer->data;

	follow_ownership(pullers);
	for (size_t state = 0; state < PULLER_STATES; state++)
		metric_set(&states, state, 0);
	INDEX_EACH (link, &pullers->by_id) {
		puller_advance(link->item, true);
		metric_add(&states, ((struct puller *)link->item)->state, 1);
	}
}

/* For /v1/ddcs: an object by id. */
static void tell_states(void *context, struct asker asker, const json_t *question)
{
	struct pullers *pullers = context;
	json_t *answer = json_object();
	char id[24];

	INDEX_EACH (link, &pullers->by_id) {
		const struct puller *it = link->item;

		snprintf(id, sizeof(id), "%" PRIu64, it->id);
		json_object_set_new(
			answer, id,
			json_pack("{ss so so so? so?}", "state", state_names[it->state], "quirks",
				  quirks_describe(&it->quirks), "held_removals",
				  json_of_u64(it->removals.held), "last_pull",
				  it->pulled_wall_ms ? json_of_time(it->pulled_wall_ms) : NULL,
				  "last_error",
				  it->error.text[0] ? json_of_text(it->error.text) : NULL));
	}
	query_answer(pullers->controller->cluster, asker, answer);
}

void pullers_init(struct pullers *pullers, struct controller *controller)
{
	pullers->controller = controller;
	pullers->watch.changed = applied;
	cluster_watch(controller->cluster, &pullers->watch);
	query_serve(controller->cluster, TOPIC_PULLS, tell_states, pullers);
	stream_every(controller->cluster->loop, &pullers->timer, TICK_MS, tick, pullers);
}

void pullers_close(struct pullers *pullers)
{
	INDEX_EACH (link, &pullers->by_id)
		retire(pullers, link->item);
}
