#include "common/fiber.h"

#include "common/assert.h"
#include "common/clock.h"
#include "common/mem.h"
#include "common/thread_role.h"

#define SLICE_MS 5
#define COPY_BYTES (256 * KIB)

struct fiber_job {
	struct list entry;
	fiber_work work;
	void *context;
	bool urgent;
};

static _Thread_local struct fiber *current;

static void run_jobs(void *context)
{
	struct fiber *fiber = current = context;

	thread_take_role(THREAD_SERVICE);
	for (;;) {
		uv_sem_wait(&fiber->to_work);
		struct fiber_job *job = CONTAINER_OF(fiber->jobs.next, struct fiber_job, entry);

		job->work(job->context);
		fiber->cancelled = false;
		ASSERT(!fiber->at_pause && !fiber->unbroken);
		list_remove(&job->entry);
		free(job);
		uv_sem_post(&fiber->to_loop);
	}
}

void fiber_resume(struct fiber *fiber)
{
	ASSERT(fiber != current && fiber_busy(fiber));
	fiber->slice_end_ms = clock_steady_ms() + SLICE_MS;
	uv_sem_post(&fiber->to_work);
	uv_sem_wait(&fiber->to_loop);
	if (!fiber_busy(fiber))
		uv_idle_stop(&fiber->idle);
}

static void run_slice(uv_idle_t *idle)
{
	fiber_resume(CONTAINER_OF(idle, struct fiber, idle));
}

void fiber_init(struct fiber *fiber, uv_loop_t *loop)
{
	list_init(&fiber->jobs);
	uv_idle_init(loop, &fiber->idle);
	uv_timer_init(loop, &fiber->alarm);
	if (uv_sem_init(&fiber->to_work, 0) || uv_sem_init(&fiber->to_loop, 0) ||
	    uv_thread_create(&fiber->thread, run_jobs, fiber))
		mem_check(NULL);
}

void fiber_queue(struct fiber *fiber, fiber_work work, void *context)
{
	struct fiber_job *job = mem_alloc(sizeof(*job));

	ASSERT(thread_may_act_as(THREAD_SERVICE));
	*job = (struct fiber_job){.work = work, .context = context};
	list_append(&fiber->jobs, &job->entry);
	uv_idle_start(&fiber->idle, run_slice);
}

void fiber_queue_urgent(struct fiber *fiber, fiber_work work, void *context)
{
	fiber_queue(fiber, work, context);

	struct fiber_job *job = CONTAINER_OF(fiber->jobs.prev, struct fiber_job, entry);
	struct list *place = fiber->jobs.next->next;
	job->urgent = true;
	while (place != &fiber->jobs && CONTAINER_OF(place, struct fiber_job, entry)->urgent)
		place = place->next;
	if (place == &fiber->jobs)
		return;
	list_remove(&job->entry);
	list_append(place, &job->entry);
}

bool fiber_busy(const struct fiber *fiber)
{
	return !list_empty(&fiber->jobs);
}

void fiber_drain(struct fiber *fiber)
{
	fiber->draining = true;
	while (fiber_busy(fiber))
		fiber_resume(fiber);
}

struct fiber *fiber_current(void)
{
	return current;
}

void fiber_pause(void)
{
	if (!current)
		return;
	ASSERT(!current->unbroken);
	if (current->at_pause)
		current->at_pause(current->pause_context);
	uv_sem_post(&current->to_loop);
	uv_sem_wait(&current->to_work);
	if (current->at_pause)
		current->at_pause(current->pause_context);
}

static void wake(uv_timer_t *alarm)
{
	struct fiber *fiber = CONTAINER_OF(alarm, struct fiber, alarm);

	if (fiber_busy(fiber))
		uv_idle_start(&fiber->idle, run_slice);
}

void fiber_sleep(uint64_t ms)
{
	if (ms) {
		uv_idle_stop(&current->idle);
		uv_timer_start(&current->alarm, wake, ms, 0);
	}
	fiber_pause();
}

bool fiber_is_cancelled(void)
{
	return current && current->cancelled;
}

bool fiber_yield(void)
{
	if (!current || current->unbroken || clock_steady_ms() < current->slice_end_ms)
		return false;
	fiber_pause();
	return true;
}

void fiber_append(struct buf *out, struct reader bytes)
{
	buf_reserve(out, bytes.left);
	for (; bytes.left > COPY_BYTES; fiber_yield())
		buf_append(out, reader_take(&bytes, COPY_BYTES), COPY_BYTES);
	buf_append(out, bytes.at, bytes.left);
}

void fiber_around_pauses(fiber_work toggle, void *context)
{
	if (!current)
		return;
	current->at_pause = toggle;
	current->pause_context = context;
}

void fiber_set_unbroken(bool unbroken)
{
	if (current)
		current->unbroken = unbroken;
}
