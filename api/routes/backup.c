/* /v1/backup and /v1/cluster/digest, which read a pinned view of the state on a worker. */
#include "store/sqlite/backup.h"
#include "api/http/examine.h"
#include "api/http/request.h"
#include "api/routes/handlers.h"
#include "cluster/disk_space.h"
#include "store/sqlite/snapshot.h"
#include "store/sqlite/state_file.h"

/* Name lookups and key exchanges share the four threads of libuv's pool. */
#define WORKERS_MAX 2

struct copy {
	uv_work_t work;
	struct http_request *request;
	struct db view;
	uint64_t revision;
	char digest[DIGEST_TEXT_SIZE];
	const char *dir; /* NULL if it has no room for a backup */
	int fd;
	size_t len;
};

static void take_backup(uv_work_t *work)
{
	struct copy *copy = CONTAINER_OF(work, struct copy, work);

	copy->fd = backup_make(&copy->view, copy->dir, &copy->len);
	db_close(&copy->view);
}

static void take_digest(uv_work_t *work)
{
	struct copy *copy = CONTAINER_OF(work, struct copy, work);

	snapshot_digest(&copy->view, copy->digest);
	db_close(&copy->view);
}

static void taken(uv_work_t *work, int status)
{
	struct copy *copy = CONTAINER_OF(work, struct copy, work);
	struct http_request *request = copy->request;

	request->api->workers--;
	if (copy->fd >= 0) {
		request_reply(request, MHD_HTTP_OK,
			      MHD_create_response_from_fd(copy->len, copy->fd));
		request_add_header(request, MHD_HTTP_HEADER_CONTENT_TYPE,
				   "application/vnd.sqlite3");
		request_add_header(request, "Content-Disposition",
				   "attachment; filename=\"cdcd-backup.db\"");
	} else if (!copy->digest[0]) {
		request_fail(request, MHD_HTTP_SERVICE_UNAVAILABLE,
			     "this node has no room for a backup, or can open no more files");
	} else {
		request_reply_json(request, MHD_HTTP_OK,
				   json_pack("{ss so ss}", "node", request->api->cluster->dir.name,
					     "revision", json_of_u64(copy->revision), "digest",
					     copy->digest));
	}
	free(copy);
}

static void start(struct http_request *request, uv_work_cb take)
{
	struct cluster *cluster = request->api->cluster;
	struct copy *copy = mem_alloc(sizeof(*copy));
	struct error error = {"other copies of the state are being made"};

	if (request->api->workers == WORKERS_MAX ||
	    !transactions_pin(cluster, &copy->view, &error)) {
		request_fail_with(request, MHD_HTTP_SERVICE_UNAVAILABLE, &error);
		free(copy);
		return;
	}
	copy->request = request;
	copy->fd = -1;
	/* Another backup and a snapshot may be written at the same time. */
	if (disk_space_suffices(cluster, 3 * state_file_size(&copy->view)))
		copy->dir = cluster->dir.path;
	copy->revision = cluster->model.state.saved.revision;
	request->api->workers++;
	uv_queue_work(cluster->loop, &copy->work, take, taken);
}

static void start_backup(void *request)
{
	start(request, take_backup);
}

static void start_digest(void *request)
{
	start(request, take_digest);
}

void backup_get(struct http_request *request)
{
	examine_request(request, start_backup);
}

void backup_digest(struct http_request *request)
{
	examine_request(request, start_digest);
}
