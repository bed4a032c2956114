#include "store/sqlite/write_back.h"

#include <fcntl.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/worker.h"
#include "store/sqlite/state_file.h"

#define PIECE_BYTES (512 * KIB)
/* After a pass the disk rests this long, and so many times as long as the pass took. */
#define REST_MS 100
#define REST_FACTOR 2

struct file {
	int fd;
	off_t start;
	struct timespec changed; /* as of the last pass */
};

struct write_back {
	struct job pass;
	uv_loop_t *loop;
	struct file files[2];
	bool running, closed;
	uint64_t begun_ms, next_ms;
};

static struct worker worker;

/* Failures are left to the checksums of the pages. */
static void write_out(struct file *file)
{
	struct stat about;

	if (fstat(file->fd, &about) != 0 || (about.st_mtim.tv_sec == file->changed.tv_sec &&
					     about.st_mtim.tv_nsec == file->changed.tv_nsec))
		return;
	file->changed = about.st_mtim;
	for (off_t at = file->start; at < about.st_size; at += PIECE_BYTES)
		sync_file_range(file->fd, at, PIECE_BYTES,
				SYNC_FILE_RANGE_WRITE | SYNC_FILE_RANGE_WAIT_AFTER);
}

static void run_pass(struct job *job)
{
	struct write_back *it = CONTAINER_OF(job, struct write_back, pass);

	for (size_t i = 0; i < ARRAY_LEN(it->files); i++)
		write_out(&it->files[i]);
}

static void pass_done(struct job *job)
{
	struct write_back *it = CONTAINER_OF(job, struct write_back, pass);
	uint64_t now = uv_now(it->loop);

	it->running = false;
	it->next_ms = now + REST_MS + REST_FACTOR * (now - it->begun_ms);
	if (it->closed)
		write_back_close(it);
}

struct write_back *write_back_open(uv_loop_t *loop, const char *path)
{
	struct write_back *it = mem_alloc(sizeof(*it));
	char wal[PATH_MAX + 8];

	if (!worker.yields) {
		worker.yields = true;
		worker_start(&worker, loop);
	}
	snprintf(wal, sizeof(wal), "%s-wal", path);
	*it = (struct write_back){{run_pass, pass_done}, loop};
	it->files[0].fd = open(path, O_RDONLY | O_CLOEXEC);
	/* Its start would be written over again at once. */
	it->files[1] = (struct file){open(wal, O_RDONLY | O_CLOEXEC), STATE_WAL_BYTES};
	return it;
}

void write_back_close(struct write_back *it)
{
	it->closed = true;
	if (it->running)
		return;
	for (size_t i = 0; i < ARRAY_LEN(it->files); i++)
		if (it->files[i].fd >= 0)
			close(it->files[i].fd);
	free(it);
}

void write_back_advance(struct write_back *it)
{
	if (it->running || uv_now(it->loop) < it->next_ms)
		return;
	it->running = true;
	it->begun_ms = uv_now(it->loop);
	worker_post(&worker, &it->pass);
}
