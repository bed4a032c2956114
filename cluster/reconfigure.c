#include "cluster/reconfigure.h"

#include "common/text.h"

#define PATIENCE_MS 4000
#define ASK_EVERY_MS 10
#define ASK_TIMEOUT_MS 500

struct errand {
	struct cluster *cluster;
	uv_timer_t timer;
	enum topic topic;
	json_t *question;
	uint64_t deadline_ms;
	uint64_t first_leader; /* for a transfer to anyone */
	bool accepted;	       /* a leader has begun on it */
	struct outcome outcome;
	cluster_done done;
	void *context;
};

static void release(uv_handle_t *timer)
{
	struct errand *errand = timer->data;

	json_decref(errand->question);
	free(errand);
}

static void finish(struct errand *errand, enum outcome_code code)
{
	errand->outcome.code = code;
	if (errand->done)
		errand->done(errand->context, &errand->outcome);
	uv_close((uv_handle_t *)&errand->timer, release);
}

static void ask(uv_timer_t *timer);

static void answered(void *context, const json_t *answers)
{
	struct errand *errand = context;
	const json_t *answer = json_object_iter_value(json_object_iter((json_t *)answers));
	const char *detail = json_string_value(json_object_get(answer, "detail"));
	json_int_t verdict = json_integer_value(json_object_get(answer, "verdict"));
	bool gone = verdict == VERDICT_UNKNOWN && errand->topic == TOPIC_REMOVE && errand->accepted;

	if (detail)
		error_format(&errand->outcome.error, "%s", detail);
	/* A node that removes itself is told so instead of being answered. */
	if (verdict == VERDICT_DONE || gone || (errand->cluster->removed && errand->accepted)) {
		finish(errand, OUTCOME_OK);
	} else if (verdict == VERDICT_WAIT) {
		errand->accepted |= detail != NULL;
		uv_timer_start(&errand->timer, ask, ASK_EVERY_MS, 0);
	} else {
		finish(errand, verdict == VERDICT_UNKNOWN ? OUTCOME_NOT_FOUND : OUTCOME_CONFLICT);
	}
}

static void ask(uv_timer_t *timer)
{
	struct errand *errand = timer->data;
	struct cluster *cluster = errand->cluster;
	uint64_t leader = cluster->status.leader;

	if (!errand->first_leader)
		errand->first_leader = leader;
	if ((cluster->removed && errand->accepted) ||
	    (!errand->question && leader && leader != errand->first_leader))
		finish(errand, OUTCOME_OK);
	else if (uv_now(cluster->loop) >= errand->deadline_ms)
		finish(errand, OUTCOME_UNAVAILABLE);
	else if (leader)
		ask_nodes(cluster, leader, errand->topic, errand->question, ASK_TIMEOUT_MS,
			  answered, errand);
	else
		uv_timer_start(timer, ask, ASK_EVERY_MS, 0);
}

static void start(struct cluster *cluster, enum topic topic, const char *name, cluster_done done,
		  void *context)
{
	struct errand *errand = mem_alloc(sizeof(*errand));

	errand->cluster = cluster;
	errand->topic = topic;
	errand->question = name ? json_pack("{so}", "name", json_of_text(name)) : NULL;
	errand->deadline_ms = uv_now(cluster->loop) + PATIENCE_MS;
	errand->done = done;
	errand->context = context;
	error_format(&errand->outcome.error, "the cluster has no leader");
	uv_timer_init(cluster->loop, &errand->timer);
	errand->timer.data = errand;
	uv_timer_start(&errand->timer, ask, 0, 0);
}

void steer_transfer(struct cluster *cluster, const char *name, cluster_done done, void *context)
{
	start(cluster, TOPIC_TRANSFER, name, done, context);
}

void steer_remove(struct cluster *cluster, const char *name, cluster_done done, void *context)
{
	start(cluster, TOPIC_REMOVE, name, done, context);
}
