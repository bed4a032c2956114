#include "api/audit/events.h"

#include <inttypes.h>

#include "api/audit/handlers.h"
#include "api/http/request.h"
#include "common/stream.h"
#include "common/text.h"
#include "store/audit/search.h"

#define STREAMS_MAX 64
#define RECORDS_AT_ONCE 20
#define HEARTBEAT_MS 5000
/* A node without a leader for this long ends its streams, so that clients move to another. */
#define UNREADY_MS 5000

struct stream {
	struct api *api;
	struct MHD_Connection *connection;
	uint8_t token_hash[SECRET_HASH_SIZE];
	uint64_t last_id;
	uint64_t told_dropped;
	struct buf text;
	bool suspended;
	struct list entry;
};

static void refill(struct stream *stream)
{
	struct model *model = &stream->api->cluster->model;
	json_t *record;
	size_t i;

	if (stream->last_id >= model->state.counters.last_audit)
		return;
	/* Records that are kept may lie between those that are gone. */
	if (MAX_OF(stream->last_id, stream->told_dropped) < model->state.counters.audit_dropped) {
		stream->told_dropped = model->state.counters.audit_dropped;
		buf_printf(&stream->text, "event: gap\nid: %" PRIu64 "\ndata: {}\n\n",
			   stream->last_id);
	}
	json_t *records = audit_search(&model->state, &(struct audit_filter){0}, stream->last_id,
				       false, RECORDS_AT_ONCE);
	json_array_foreach (records, i, record) {
		stream->last_id = (uint64_t)json_integer_value(json_object_get(record, "id"));
		buf_printf(&stream->text, "id: %" PRIu64 "\ndata: ", stream->last_id);
		json_write(&stream->text, record);
		buf_printf(&stream->text, "\n\n");
	}
	if (!json_array_size(records))
		stream->last_id = model->state.counters.last_audit;
	json_decref(records);
}

static ssize_t stream_read(void *context, uint64_t position, char *out, size_t max)
{
	struct stream *stream = context;
	struct cluster *cluster = stream->api->cluster;

	if (life_is_ending(cluster->life) ||
	    !tokens_is_valid(&cluster->model.state, stream->token_hash, cluster_instant(cluster)) ||
	    (!cluster_ready(cluster) &&
	     uv_now(cluster->loop) - stream->api->events.ready_ms > UNREADY_MS))
		return MHD_CONTENT_READER_END_OF_STREAM;
	if (stream->text.len == 0)
		refill(stream);
	if (stream->text.len == 0) {
		stream->suspended = true;
		MHD_suspend_connection(stream->connection);
		return 0;
	}
	size_t len = MIN_OF(max, stream->text.len);
	memcpy(out, stream->text.data, len);
	buf_consume(&stream->text, len);
	return (ssize_t)len;
}

static void stream_free(void *context)
{
	struct stream *stream = context;

	stream->api->events.count--;
	list_remove(&stream->entry);
	buf_free(&stream->text);
	free(stream);
}

static void wake(struct stream *stream)
{
	if (!stream->suspended)
		return;
	stream->suspended = false;
	MHD_resume_connection(stream->connection);
	api_kick(stream->api);
}

void events_stream(struct http_request *request)
{
	const char *resume = request_header(request, "Last-Event-ID");
	uint64_t last_id = request_model(request)->state.counters.last_audit;
	struct api *api = request->api;

	if (!request_number(request, "after", 0, INT64_MAX, &last_id))
		return;
	if (resume && !text_to_u64(resume, INT64_MAX, &last_id)) {
		request_fail_at(request, MHD_HTTP_BAD_REQUEST, "Last-Event-ID",
				"is not an event's id");
		return;
	}
	if (api->events.count == STREAMS_MAX) {
		request_fail(request, MHD_HTTP_TOO_MANY_REQUESTS,
			     "a node has at most %d event streams", STREAMS_MAX);
		return;
	}
	struct stream *stream = mem_alloc(sizeof(*stream));
	*stream =
		(struct stream){.api = api, .connection = request->connection, .last_id = last_id};
	memcpy(stream->token_hash, request->token.hash, sizeof(stream->token_hash));
	buf_printf(&stream->text, "retry: 1000\n\n");
	list_append(&api->events.streams, &stream->entry);
	api->events.count++;
	request_reply(request, MHD_HTTP_OK,
		      MHD_create_response_from_callback(MHD_SIZE_UNKNOWN, 16 * KIB, stream_read,
							stream, stream_free));
	request_add_header(request, MHD_HTTP_HEADER_CONTENT_TYPE, "text/event-stream");
}

static void applied(struct cluster_watch *watch)
{
	struct api *api = CONTAINER_OF(watch, struct api, events.watch);

	if (cluster_ready(api->cluster))
		api->events.ready_ms = uv_now(api->cluster->loop);
	LIST_EACH (node, &api->events.streams) {
		struct stream *stream = CONTAINER_OF(node, struct stream, entry);

		if (stream->last_id < api->cluster->model.state.counters.last_audit)
			wake(stream);
	}
}

/* A comment keeps proxies from closing a stream, and finds the clients that have gone. */
void events_wake_all(struct api *api)
{
	LIST_EACH (node, &api->events.streams) {
		struct stream *stream = CONTAINER_OF(node, struct stream, entry);

		if (stream->text.len == 0)
			buf_printf(&stream->text, ":\n\n");
		wake(stream);
	}
}

static void heartbeat(uv_timer_t *timer)
{
	struct api *api = timer->data;

	applied(&api->events.watch);
	events_wake_all(api);
}

void events_init(struct api *api)
{
	list_init(&api->events.streams);
	api->events.watch.changed = applied;
	cluster_watch(api->cluster, &api->events.watch);
	stream_every(api->cluster->loop, &api->events.timer, HEARTBEAT_MS, heartbeat, api);
}
