#include "cluster/questions.h"

#include "cluster/cluster.h"
#include "common/assert.h"
#include "common/clock.h"

/* For so long one may keep mail waiting before it lets that pass, and mail may keep it waiting. */
#define TURN_MS 20
#define STARVED_MS 100
/* A write takes several trips through the mail, and all of them fit into one rest. */
#define REST_MAX_MS 50
#define WRITE_PATIENCE_MS 100
#define CHECK_MS 100

struct asked {
	struct cluster *cluster;
	struct question question;
};

static bool has_mail(struct cluster *cluster)
{
	return mailbox_peek(&cluster->mailbox, NULL);
}

static void take_model(struct cluster *cluster)
{
	struct questions *it = &cluster->questions;
	uint64_t since = clock_steady_ms();

	while (!it->fiber.draining && clock_steady_ms() - since < STARVED_MS &&
	       (clock_steady_ms() < it->rest_until_ms || has_mail(cluster) ||
		fiber_busy(&cluster->fiber)))
		fiber_sleep(clock_steady_ms() < it->rest_until_ms);
	it->holding = true;
	if (clock_steady_ms() - it->write_ms > REST_MAX_MS)
		it->write_ms = 0;
	while (fiber_busy(&cluster->fiber))
		fiber_sleep(1);
	it->held_ms = clock_steady_ms();
	transactions_commit(cluster);
	lookahead_begin(cluster);
}

static void give_model_back(struct cluster *cluster)
{
	struct questions *it = &cluster->questions;
	uint64_t now = clock_steady_ms();

	ASSERT(it->holding && !cluster->model.state.stage.open);
	lookahead_end(cluster);
	it->holding = false;
	it->rest_until_ms = has_mail(cluster) || it->write_ms
				    ? now + MIN_OF((now - it->held_ms) / 2, REST_MAX_MS)
				    : 0;
	uv_async_send(&cluster->mailbox.wake);
}

static void run(void *context)
{
	struct asked *asked = context;
	struct cluster *cluster = asked->cluster;

	cluster->questions.running = &asked->question;
	take_model(cluster);
	asked->question.work(asked->question.context);
	cluster->questions.running = NULL;
	give_model_back(cluster);
	free(asked);
}

void questions_ask(struct cluster *cluster, struct question question)
{
	struct asked *asked = mem_alloc(sizeof(*asked));

	*asked = (struct asked){cluster, question};
	(question.for_write ? fiber_queue_urgent : fiber_queue)(&cluster->questions.fiber, run,
								asked);
}

void questions_pass(struct cluster *cluster)
{
	ASSERT(fiber_current() == &cluster->questions.fiber);
	if (!fiber_yield() || clock_steady_ms() - cluster->questions.held_ms < TURN_MS ||
	    !has_mail(cluster))
		return;
	give_model_back(cluster);
	take_model(cluster);
}

void questions_note_write(struct cluster *cluster)
{
	if (!cluster->questions.holding || !cluster->questions.write_ms)
		cluster->questions.write_ms = clock_steady_ms();
}

void questions_watch(struct cluster *cluster)
{
	struct questions *it = &cluster->questions;
	uint64_t now = clock_steady_ms();

	if (!it->running || !it->holding || fiber_busy(&cluster->fiber))
		return;
	if (it->running->gives_way && it->write_ms &&
	    now - MAX_OF(it->write_ms, it->held_ms) >= WRITE_PATIENCE_MS)
		it->fiber.cancelled = true;
	if (it->running->is_abandoned && now - it->checked_ms >= CHECK_MS) {
		it->checked_ms = now;
		it->fiber.cancelled |= it->running->is_abandoned(it->running->context);
	}
}
