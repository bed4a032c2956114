/*
 * Bounds the time that one turn of the loop spends on hosts' input. libuv serves every ready socket
 * before it runs a timer, and while 1,024 are ready it even polls again. In a storm, readers beyond
 * the budget wait in line, and their input in the kernel.
 */
#pragma once

#include <uv.h>

#include "common/list.h"

/* Each has a budget of its own, so that hosts which have settled do not wait for a storm. */
enum line {
	LINE_SETTLED,
	LINE_ARRIVING,
	LINE_NEW, /* not heard yet. Few are let in at a time, so that those who have begun finish */
	LINE_LEAVING, /* settled, and all that has come is its close */
	LINES
};

struct turn {
	uv_prepare_t begin;
	uv_idle_t catch_up;
	uint64_t spent_ns[LINES];
	unsigned let_in; /* of the new, in this turn */
	struct list waiting[LINES];
	void (*resume)(struct list *reader);
};

/* resume gets each postponed reader back, unlinked and in order. list_remove withdraws one. */
void turn_init(struct turn *turn, uv_loop_t *loop, void (*resume)(struct list *reader));
/* To be asked before each read. If it is true, tell the time that the read took. */
bool turn_has_time(const struct turn *turn, enum line line);
void turn_spend(struct turn *turn, enum line line, uint64_t ns);
void turn_postpone(struct turn *turn, enum line line, struct list *reader);
/* Whether newcomers wait, so that another must. */
bool turn_is_crowded(const struct turn *turn);
