/*
 * Bounds the time that one turn of the loop spends on hosts' input. libuv serves every ready socket
 * before it runs a timer, and while 1,024 are ready it even polls again. In a storm, readers beyond
 * the budget wait in line, and their input in the kernel.
 */
#pragma once

#include <uv.h>

#include "common/list.h"

struct turn {
	uv_prepare_t begin;
	uv_idle_t catch_up;
	uint64_t end_ns; /* 0 until the turn's first read */
	struct list waiting;
	void (*resume)(struct list *reader);
};

/* resume gets each postponed reader back, unlinked and in order. list_remove withdraws one. */
void turn_init(struct turn *turn, uv_loop_t *loop, void (*resume)(struct list *reader));
/* To be asked before each read. */
bool turn_has_time(struct turn *turn);
void turn_postpone(struct turn *turn, struct list *reader);
