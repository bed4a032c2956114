#include "cluster/transactions.h"

#include "cluster/cluster.h"
#include "common/log.h"

/* A row can cost a page, and a commit some 5 us for each. */
#define ROWS_MAX 3000
#define AGE_MAX_MS 250
#define REST_MS 5
#define CHECKPOINT_PAGES 1000
/* A checkpoint of more is left to a worker. */
#define SHORT_CHECKPOINT_PAGES 300

static struct db *db_of(struct cluster *cluster)
{
	return &cluster->model.state.db;
}

void transactions_enter(struct cluster *cluster)
{
	struct transactions *it = &cluster->transactions;

	it->in_entry = true;
	if (it->open)
		return;
	model_begin(&cluster->model);
	it->open = true;
	it->begun_ms = uv_now(cluster->loop);
	it->rows_before = sqlite3_total_changes64(db_of(cluster)->handle);
}

void transactions_leave(struct cluster *cluster)
{
	cluster->transactions.in_entry = false;
	cluster->transactions.used_ms = uv_now(cluster->loop);
}

static void run_checkpoint(uv_work_t *work)
{
	state_file_run_checkpoint(&CONTAINER_OF(work, struct transactions, work)->checkpoint);
}

static void checkpoint_ended(uv_work_t *work, int status)
{
	struct cluster *cluster = CONTAINER_OF(work, struct cluster, transactions.work);
	struct transactions *it = &cluster->transactions;

	it->checkpointing = false;
	if (life_is_ending(cluster->life))
		return;
	state_file_note_checkpoint(db_of(cluster), &it->checkpoint);
	if (it->checkpoint.copied_frames >= it->tried_pages)
		it->tried_pages = 0;
	if (!cluster_is_busy(cluster))
		transactions_commit(cluster);
}

/* Only one that no commit overlaps lets the log start over, so the last step is this thread's. */
static void checkpoint(struct cluster *cluster)
{
	struct transactions *it = &cluster->transactions;
	size_t pages = state_file_log_pages(db_of(cluster)),
	       backlog = state_file_backlog(db_of(cluster));
	struct error error;

	if (pages < it->tried_pages)
		it->tried_pages = 0;
	if (it->checkpointing || !backlog || pages < it->tried_pages + CHECKPOINT_PAGES)
		return;
	if (backlog <= SHORT_CHECKPOINT_PAGES) {
		state_file_checkpoint(db_of(cluster));
		return;
	}
	it->tried_pages = pages;
	it->checkpointing = state_file_prepare_checkpoint(&it->checkpoint, db_of(cluster), &error);
	if (it->checkpointing)
		uv_queue_work(cluster->loop, &it->work, run_checkpoint, checkpoint_ended);
	else
		log_warn("cannot begin a checkpoint: %s", error.text);
}

static void end(struct cluster *cluster)
{
	if (cluster->transactions.open)
		model_commit(&cluster->model);
	cluster->transactions.open = false;
}

void transactions_commit(struct cluster *cluster)
{
	if (cluster->transactions.in_entry)
		return;
	end(cluster);
	fiber_yield();
	if (!life_is_ending(cluster->life))
		checkpoint(cluster);
}

void transactions_advance(struct cluster *cluster)
{
	const struct transactions *it = &cluster->transactions;
	uint64_t now = uv_now(cluster->loop);

	write_back_advance(it->write_back);
	if (it->open &&
	    (now - it->begun_ms >= AGE_MAX_MS || now - it->used_ms >= REST_MS ||
	     sqlite3_total_changes64(db_of(cluster)->handle) - it->rows_before >= ROWS_MAX))
		transactions_commit(cluster);
}

bool transactions_pin(struct cluster *cluster, struct db *view, struct error *error)
{
	end(cluster);
	return state_file_pin(view, db_of(cluster), error);
}
