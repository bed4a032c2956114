#include "api/audit/syslog.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <unistd.h>

#include "common/bytes.h"
#include "common/log.h"
#include "common/metric.h"
#include "common/stream.h"
#include "common/text.h"
#include "store/audit/gaps.h"
#include "store/audit/search.h"

#define PRIORITY "<109>" /* the facility "log audit" and the severity "notice" */
#define MESSAGE_MAX 8000 /* rsyslog cuts at 8 KiB */
#define RECORDS_AT_ONCE 20
#define RETRY_MS 1000
/* Nothing holds UDP back, and a backlog must not overflow the receiver. */
#define PAUSE_MS 5
#define REVIEW_MS 500

METRIC(failures, METRIC_COUNTER, "cdcd_audit_syslog_failures_total",
       "Times that an audit record could not be sent to syslog. It is tried again.");

static bool read_target(struct audit_syslog *syslog, const char *target, struct error *error)
{
	struct endpoint endpoint;

	if (target[0] != '/') {
		if (!endpoint_parse(&endpoint, target, error))
			return FAIL(error,
				    "must be the path of a socket, such as /dev/log, or ADDR:PORT");
		syslog->address_len = endpoint_to_socket(&endpoint, &syslog->address.ip);
		return true;
	}
	syslog->address.local.sun_family = AF_UNIX;
	text_copy(syslog->address.local.sun_path, sizeof(syslog->address.local.sun_path), target);
	syslog->address_len = sizeof(syslog->address.local);
	return strlen(target) < sizeof(syslog->address.local.sun_path) ||
	       FAIL(error, "the path is too long for a socket");
}

bool audit_syslog_check(const char *target, struct error *error)
{
	return !target || read_target(&(struct audit_syslog){0}, target, error) ||
	       FAIL_IN(error, "audit-syslog: ");
}

static int append(const char *chunk, size_t len, void *out)
{
	buf_append(out, chunk, len);
	return 0;
}

/* In ASCII, so that no receiver misreads it. What does not fit is at /v1/audit/{id}. */
static void write_record(struct buf *line, json_t *record)
{
	static const char *const dispensable[] = {"edits", "paths", "entries", "detail", "comment"};
	size_t start = line->len;

	for (size_t i = 0;; i++) {
		line->len = start;
		json_dump_callback(record, append, line, JSON_COMPACT | JSON_ENSURE_ASCII);
		if (line->len <= MESSAGE_MAX || i == ARRAY_LEN(dispensable))
			return;
		json_object_del(record, dispensable[i]);
		json_object_set_new(record, "truncated", json_true());
	}
}

/* RFC 5424 on the network. A local socket takes the form of syslog(3), which the journal needs. */
static bool send_record(struct audit_syslog *syslog, json_t *record)
{
	struct buf line = {0};

	if (syslog->address.ip.ss_family == AF_UNIX)
		buf_printf(&line, PRIORITY "cdcd[%d]: ", getpid());
	else
		buf_printf(&line, PRIORITY "1 %s %s cdcd %d audit - ",
			   json_string_value(json_object_get(record, "time")),
			   syslog->cluster->dir.name, getpid());
	write_record(&line, record);

	/* Only a connected socket hears that nobody listens. A local receiver may be a new one. */
	syslog->connected = syslog->connected ||
			    connect(syslog->socket, (const struct sockaddr *)&syslog->address,
				    syslog->address_len) == 0;

	bool sent = syslog->connected && send(syslog->socket, line.data, line.len, 0) >= 0;
	int why = errno;
	buf_free(&line);
	errno = why;
	return sent;
}

static void send_new(uv_timer_t *timer);

/* Over UDP, the error is that of an earlier datagram. */
static void fail(struct audit_syslog *syslog, int why)
{
	log_warn("cannot send the audit log to syslog: %s", strerror(why));
	metric_add(&failures, 0, 1);
	syslog->connected = false;
	if (syslog->address.ip.ss_family != AF_UNIX)
		syslog->sent = syslog->reviewed = syslog->confirmed;
	uv_timer_start(&syslog->retry, send_new, RETRY_MS, 0);
}

/* If records were dropped before they could be sent, the receiver is told so. */
static bool tell_gaps(struct audit_syslog *syslog, struct state *state)
{
	uint64_t dropped = state->counters.audit_dropped;

	if (MAX_OF(syslog->sent, syslog->told_dropped) >= dropped)
		return true;

	json_t *notice = json_pack("{so ss ss so}", "time", json_of_time(state->wall_ms), "actor",
				   ACTOR_SELF.who, "action", "audit.gap", "detail",
				   json_sprintf("some records between %" PRIu64 " and %" PRIu64
						" are no longer kept",
						syslog->sent, dropped + 1));
	bool sent = send_record(syslog, notice);
	int why = errno;
	json_decref(notice);
	errno = why;
	syslog->told_dropped = sent ? dropped : 0;
	return sent;
}

static void send_new(uv_timer_t *timer)
{
	struct audit_syslog *syslog = timer->data;
	struct state *state = &syslog->cluster->model.state;
	json_t *records = audit_search(state, &(struct audit_filter){0}, syslog->sent, false,
				       RECORDS_AT_ONCE);
	size_t count = json_array_size(records);
	int why = !count || tell_gaps(syslog, state) ? 0 : errno;

	for (size_t i = 0; i < count && !why; i++) {
		json_t *record = json_array_get(records, i);

		if (send_record(syslog, record))
			syslog->sent = (uint64_t)json_integer_value(json_object_get(record, "id"));
		else
			why = errno;
	}
	json_decref(records);
	if (why && why != EAGAIN)
		fail(syslog, why);
	else if (count && syslog->sent < state->counters.last_audit)
		uv_timer_start(timer, send_new,
			       why || syslog->address.ip.ss_family != AF_UNIX ? PAUSE_MS : 1, 0);
}

static void applied(struct cluster_watch *watch)
{
	struct audit_syslog *syslog = CONTAINER_OF(watch, struct audit_syslog, watch);

	if (syslog->sent < syslog->cluster->model.state.counters.last_audit &&
	    !uv_is_active((uv_handle_t *)&syslog->retry))
		uv_timer_start(&syslog->retry, send_new, 0, 0);
}

/* With its complement, so that a damaged number skips nothing. One that is lost only repeats some.
 */
static void write_position(const char *path, uint64_t id)
{
	int fd = open(path, O_WRONLY | O_CREAT | O_CLOEXEC, 0600);
	uint8_t bytes[2 * sizeof(id)];

	if (fd < 0)
		return;
	put64(bytes, id);
	put64(bytes + sizeof(id), ~id);
	file_write_at(fd, bytes, sizeof(bytes), 0);
	close(fd);
}

static void save(uv_work_t *work)
{
	const struct audit_syslog *syslog = CONTAINER_OF(work, struct audit_syslog, saving.work);

	write_position(syslog->saving.path, syslog->saving.id);
}

static uint64_t load(const char *path)
{
	struct buf bytes = {0};

	file_read(path, KIB, &bytes, &(struct error){0});

	struct reader in = reader_of_buf(&bytes);
	uint64_t id = reader_u64(&in), complement = reader_u64(&in);
	buf_free(&bytes);
	return id == ~complement ? id : 0;
}

static void saved(uv_work_t *work, int status)
{
	CONTAINER_OF(work, struct audit_syslog, saving.work)->saving.busy = false;
}

static void look_for_error(struct audit_syslog *syslog)
{
	socklen_t len = sizeof(int);
	int why = 0;

	getsockopt(syslog->socket, SOL_SOCKET, SO_ERROR, &why, &len);
	if (why)
		fail(syslog, why);
}

static void review(uv_timer_t *timer)
{
	struct audit_syslog *syslog = timer->data;

	look_for_error(syslog);
	syslog->confirmed = syslog->reviewed;
	syslog->reviewed = syslog->sent;
	if (syslog->saving.busy || syslog->saving.id == syslog->confirmed)
		return;
	syslog->saving.busy = true;
	syslog->saving.id = syslog->confirmed;
	uv_queue_work(timer->loop, &syslog->saving.work, save, saved);
}

bool audit_syslog_open(struct audit_syslog *syslog, struct cluster *cluster, const char *target,
		       struct error *error)
{
	*syslog = (struct audit_syslog){cluster, .watch.changed = applied};
	if (!read_target(syslog, target, error))
		return false;
	syslog->socket =
		socket(syslog->address.ip.ss_family, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
	if (syslog->socket < 0)
		return FAIL_ERRNO(error, "audit-syslog: cannot make a socket");
	uv_timer_init(cluster->loop, &syslog->retry);
	syslog->retry.data = syslog;
	syslog->sent = syslog->reviewed = syslog->confirmed = syslog->saving.id =
		load(file_path(syslog->saving.path, cluster->dir.path, "syslog.sent"));
	stream_every(cluster->loop, &syslog->review, REVIEW_MS, review, syslog);
	cluster_watch(cluster, &syslog->watch);
	return true;
}

void audit_syslog_close(struct audit_syslog *syslog)
{
	look_for_error(syslog);
	write_position(syslog->saving.path, syslog->sent);
}
