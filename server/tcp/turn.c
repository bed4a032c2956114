#include "server/tcp/turn.h"

#include "common/metric.h"

/* Those who wait in line get this much of each turn, and so do those whose input is new. */
#define BUDGET_NS (8 * 1000 * 1000ULL)

METRIC(postponed, METRIC_COUNTER, "cdcd_nvme_reads_postponed_total",
       "Times that a connection's input had to wait in line because the node was busy.");

static void begin(uv_prepare_t *prepare)
{
	CONTAINER_OF(prepare, struct turn, begin)->end_ns = 0;
}

void turn_init(struct turn *turn, uv_loop_t *loop, void (*resume)(struct list *reader))
{
	turn->resume = resume;
	list_init(&turn->waiting);
	uv_idle_init(loop, &turn->catch_up);
	uv_prepare_init(loop, &turn->begin);
	uv_prepare_start(&turn->begin, begin);
}

bool turn_has_time(struct turn *turn)
{
	uint64_t now = uv_hrtime();

	if (!turn->end_ns)
		turn->end_ns = now + BUDGET_NS;
	return now < turn->end_ns;
}

static void catch_up(uv_idle_t *idle)
{
	struct turn *turn = CONTAINER_OF(idle, struct turn, catch_up);

	turn->end_ns = 0;
	while (!list_empty(&turn->waiting) && turn_has_time(turn))
		turn->resume(list_pop(&turn->waiting));
	if (list_empty(&turn->waiting))
		uv_idle_stop(idle);
}

void turn_postpone(struct turn *turn, struct list *reader)
{
	list_append(&turn->waiting, reader);
	uv_idle_start(&turn->catch_up, catch_up);
	metric_add(&postponed, 0, 1);
}
