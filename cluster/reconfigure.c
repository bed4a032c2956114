#include "cluster/reconfigure.h"

#include "common/text.h"

#define PATIENCE_MS 4000
#define ASK_EVERY_MS 10
#define ASK_TIMEOUT_MS 500

struct request {
	struct cluster *cluster;
	uv_timer_t timer;
	enum topic topic;
	json_t *question;
	uint64_t deadline_ms;
	uint64_t first_leader; /* for a transfer to anyone */
	bool accepted;	       /* a leader has begun on it */
	struct outcome outcome;
	proposal_done done;
	void *context;
};

static void release(uv_handle_t *timer)
{
	struct request *request = timer->data;

	json_decref(request->question);
	free(request);
}

static void finish(struct request *request, enum outcome_code code)
{
	request->outcome.code = code;
	request->outcome.undecided = code == OUTCOME_UNAVAILABLE && request->first_leader;
	if (request->done)
		request->done(request->context, &request->outcome);
	uv_close((uv_handle_t *)&request->timer, release);
}

static void ask(uv_timer_t *timer);

static void answered(void *context, const json_t *answers)
{
	struct request *request = context;
	const json_t *answer = json_object_iter_value(json_object_iter((json_t *)answers));
	const char *detail = json_string_value(json_object_get(answer, "detail"));
	json_int_t verdict = json_integer_value(json_object_get(answer, "verdict"));
	bool gone =
		verdict == VERDICT_UNKNOWN && request->topic == TOPIC_REMOVE && request->accepted;

	if (detail)
		error_format(&request->outcome.error, "%s", detail);
	/* A node that removes itself is told so instead of being answered. */
	if (verdict == VERDICT_DONE || gone ||
	    (life_has_left(request->cluster->life) && request->accepted)) {
		finish(request, OUTCOME_OK);
	} else if (verdict == VERDICT_WAIT) {
		request->accepted |= detail != NULL;
		uv_timer_start(&request->timer, ask, ASK_EVERY_MS, 0);
	} else {
		finish(request, verdict == VERDICT_UNKNOWN ? OUTCOME_NOT_FOUND : OUTCOME_CONFLICT);
	}
}

static void ask(uv_timer_t *timer)
{
	struct request *request = timer->data;
	struct cluster *cluster = request->cluster;
	uint64_t leader = cluster->status.leader;

	if (!request->first_leader)
		request->first_leader = leader;
	if ((life_has_left(cluster->life) && request->accepted) ||
	    (!request->question && leader && leader != request->first_leader))
		finish(request, OUTCOME_OK);
	else if (uv_now(cluster->loop) >= request->deadline_ms)
		finish(request, OUTCOME_UNAVAILABLE);
	else if (leader)
		query_nodes(cluster, leader, request->topic, request->question, ASK_TIMEOUT_MS,
			    answered, request);
	else
		uv_timer_start(timer, ask, ASK_EVERY_MS, 0);
}

static void start(struct cluster *cluster, enum topic topic, const char *name, proposal_done done,
		  void *context)
{
	struct request *request = mem_alloc(sizeof(*request));

	request->cluster = cluster;
	request->topic = topic;
	request->question = name ? json_pack("{so}", "name", json_of_text(name)) : NULL;
	request->deadline_ms = uv_now(cluster->loop) + PATIENCE_MS;
	request->done = done;
	request->context = context;
	error_format(&request->outcome.error, "the cluster has no leader");
	uv_timer_init(cluster->loop, &request->timer);
	request->timer.data = request;
	uv_timer_start(&request->timer, ask, 0, 0);
}

void reconfigure_transfer(struct cluster *cluster, const char *name, proposal_done done,
			  void *context)
{
	start(cluster, TOPIC_TRANSFER, name, done, context);
}

void reconfigure_remove(struct cluster *cluster, const char *name, proposal_done done,
			void *context)
{
	start(cluster, TOPIC_REMOVE, name, done, context);
}
