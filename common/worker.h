/* A thread for one loop's blocking work. Unlike libuv's pool, it waits behind nobody else's. */
#pragma once

#include <uv.h>

#include "common/list.h"

struct job {
	void (*run)(struct job *job);  /* on the worker */
	void (*done)(struct job *job); /* then on the loop */
	struct list entry;
};

struct worker {
	bool yields; /* set before the start: it takes little of a core that others want */
	uv_thread_t thread;
	uv_mutex_t lock;
	uv_sem_t posted;
	uv_async_t wake;
	struct list waiting, finished;
};

/* worker must stay where it is for the life of the process: a hung disk cannot be waited for. */
void worker_start(struct worker *worker, uv_loop_t *loop);
/* Jobs run in order. Borrows job until its done is called. */
void worker_post(struct worker *worker, struct job *job);
