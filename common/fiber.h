/*
 * Runs long work in slices, so that the loop is served in between. The work has a thread of its own
 * for the sake of its stack, but that thread and the loop's never run at the same time: work may do
 * all that a callback of the loop may, and needs no locks. Pieces of work run one after the other.
 */
#pragma once

#include <uv.h>

#include "common/buf.h"
#include "common/list.h"

typedef void (*fiber_work)(void *context);

struct fiber {
	uv_idle_t idle;
	uv_timer_t alarm;
	uv_thread_t thread;
	uv_sem_t to_work, to_loop;
	struct list jobs; /* the first may have begun */
	uint64_t slice_end_ms;
	bool unbroken, draining;
	bool cancelled; /* for the owner to set; it holds for the present work */
	fiber_work at_pause;
	void *pause_context;
};

/* fiber must stay where it is for the life of the process. */
void fiber_init(struct fiber *fiber, uv_loop_t *loop);
/* work begins in a later turn of the loop. */
void fiber_queue(struct fiber *fiber, fiber_work work, void *context);
/* The same, before all that has not begun, but for what is urgent too. */
void fiber_queue_urgent(struct fiber *fiber, fiber_work work, void *context);
bool fiber_busy(const struct fiber *fiber);
/* Runs one slice of its work now. Not from that fiber itself. */
void fiber_resume(struct fiber *fiber);
/* Runs all work to its end, without the loop. */
void fiber_drain(struct fiber *fiber);

/*
 * For the inner loops of work: if its slice is used up, lets the loop have a turn and returns true.
 * Anything that a callback can change may then have changed. Does nothing outside a fiber.
 */
bool fiber_yield(void);
/* The same, whatever is left of the slice. */
void fiber_pause(void);
/* A pause of up to so long, in which the loop may sleep. */
void fiber_sleep(uint64_t ms);
/* For long loops of work whose result nobody wants any more. Never true of a command that is
 * applied. */
bool fiber_is_cancelled(void);
/* buf_append, with yields: copying into fresh memory takes milliseconds for each MiB. */
void fiber_append(struct buf *out, struct reader bytes);
/* NULL outside a fiber. */
struct fiber *fiber_current(void);
/*
 * Has the running fiber call toggle before and after each pause, until this is called with NULL.
 * Does nothing outside a fiber.
 */
void fiber_around_pauses(fiber_work toggle, void *context);
/* While this is set, the running fiber does not yield, and must not pause. */
void fiber_set_unbroken(bool unbroken);
