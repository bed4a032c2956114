#include "common/worker.h"

#include <sys/resource.h>

#include "common/log.h"
#include "common/thread_role.h"

#define YIELDING_NICENESS 5

static struct job *take(struct worker *worker, struct list *from)
{
	uv_mutex_lock(&worker->lock);
	struct list *node = list_pop(from);
	uv_mutex_unlock(&worker->lock);
	return node ? CONTAINER_OF(node, struct job, entry) : NULL;
}

static void put(struct worker *worker, struct list *to, struct job *job)
{
	uv_mutex_lock(&worker->lock);
	list_append(to, &job->entry);
	uv_mutex_unlock(&worker->lock);
}

static void work(void *argument)
{
	struct worker *worker = argument;

	thread_take_role(THREAD_WORKER);
	/* On Linux this is for the calling thread only. */
	if (worker->yields)
		setpriority(PRIO_PROCESS, 0, getpriority(PRIO_PROCESS, 0) + YIELDING_NICENESS);
	for (;;) {
		uv_sem_wait(&worker->posted);
		struct job *job = mem_check(take(worker, &worker->waiting));
		job->run(job);
		put(worker, &worker->finished, job);
		uv_async_send(&worker->wake);
	}
}

static void finish(uv_async_t *wake)
{
	struct worker *worker = CONTAINER_OF(wake, struct worker, wake);

	for (struct job *job; (job = take(worker, &worker->finished));)
		job->done(job);
}

void worker_start(struct worker *worker, uv_loop_t *loop)
{
	list_init(&worker->waiting);
	list_init(&worker->finished);
	uv_mutex_init(&worker->lock);
	uv_sem_init(&worker->posted, 0);
	uv_async_init(loop, &worker->wake, finish);
	if (uv_thread_create(&worker->thread, work, worker) != 0)
		log_fatal("cannot start a thread");
}

void worker_post(struct worker *worker, struct job *job)
{
	put(worker, &worker->waiting, job);
	uv_sem_post(&worker->posted);
}
