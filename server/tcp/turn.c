#include "server/tcp/turn.h"

#include "common/clock.h"
#include "common/metric.h"

/* Those who wait in line get this much of each turn, and so do those whose input is new. */
#define BUDGET_MS 3

#define NEW_PER_TURN 16

METRIC(postponed, METRIC_COUNTER, "cdcd_nvme_reads_postponed_total",
       "Times that a connection's input had to wait in line because the node was busy.");

static void begin(uv_prepare_t *prepare)
{
	struct turn *turn = CONTAINER_OF(prepare, struct turn, begin);

	memset(turn->spent_ns, 0, sizeof(turn->spent_ns));
	turn->let_in = 0;
}

void turn_init(struct turn *turn, uv_loop_t *loop, void (*resume)(struct list *reader))
{
	turn->resume = resume;
	for (enum line line = 0; line < LINES; line++)
		list_init(&turn->waiting[line]);
	uv_idle_init(loop, &turn->catch_up);
	uv_prepare_init(loop, &turn->begin);
	uv_prepare_start(&turn->begin, begin);
}

bool turn_is_crowded(const struct turn *turn)
{
	return !list_empty(&turn->waiting[LINE_NEW]);
}

bool turn_has_time(const struct turn *turn, enum line line)
{
	return turn->spent_ns[line] < BUDGET_MS * 1000000ULL &&
	       (line != LINE_NEW || (turn->let_in < NEW_PER_TURN && !turn_is_crowded(turn)));
}

void turn_spend(struct turn *turn, enum line line, uint64_t ns)
{
	turn->spent_ns[line] += ns;
	turn->let_in += line == LINE_NEW;
}

/* Were time in which other processes ran to count, Keep Alives would pile up on a busy machine. */
static uint64_t clock_for(enum line line)
{
	return line == LINE_SETTLED ? clock_worked_ms() : clock_steady_ms();
}

/* Returns whether some still wait. */
static bool serve(struct turn *turn, enum line line, size_t most)
{
	struct list *waiting = &turn->waiting[line];

	if (list_empty(waiting))
		return false;
	for (uint64_t end = clock_for(line) + BUDGET_MS;
	     most && !list_empty(waiting) && clock_for(line) < end; most--)
		turn->resume(list_pop(waiting));
	return !list_empty(waiting);
}

static void catch_up(uv_idle_t *idle)
{
	struct turn *turn = CONTAINER_OF(idle, struct turn, catch_up);
	bool more = serve(turn, LINE_SETTLED, SIZE_MAX);

	more |= serve(turn, LINE_ARRIVING, SIZE_MAX);
	more |= serve(turn, LINE_LEAVING, SIZE_MAX);
	more |= serve(turn, LINE_NEW, NEW_PER_TURN);
	if (!more)
		uv_idle_stop(idle);
}

void turn_postpone(struct turn *turn, enum line line, struct list *reader)
{
	list_append(&turn->waiting[line], reader);
	uv_idle_start(&turn->catch_up, catch_up);
	metric_add(&postponed, 0, 1);
}
