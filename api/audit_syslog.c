#include "api/audit_syslog.h"

#include <errno.h>
#include <unistd.h>

#include "common/log.h"
#include "common/metric.h"
#include "common/text.h"
#include "store/audit/search.h"

#define PRIORITY "<109>" /* the facility "log audit" and the severity "notice" */
#define MESSAGE_MAX 8000 /* rsyslog cuts at 8 KiB */
#define RECORDS_AT_ONCE 20
#define RETRY_MS 1000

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
	static const char *const dispensable[] = {"edits", "paths", "detail", "comment"};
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

	bool sent = sendto(syslog->socket, line.data, line.len, 0,
			   (const struct sockaddr *)&syslog->address, syslog->address_len) >= 0;
	int why = errno;
	buf_free(&line);
	errno = why;
	return sent;
}

static void send_new(uv_timer_t *timer)
{
	struct audit_syslog *syslog = timer->data;
	struct state *state = &syslog->cluster->model.state;
	json_t *records = audit_search(state, &(struct audit_filter){0}, syslog->last_id, false,
				       RECORDS_AT_ONCE),
	       *record;
	uint64_t delay_ms = 0;
	size_t i;

	json_array_foreach (records, i, record) {
		if (send_record(syslog, record)) {
			syslog->last_id =
				(uint64_t)json_integer_value(json_object_get(record, "id"));
			continue;
		}
		delay_ms = errno == EAGAIN ? 10 : RETRY_MS;
		if (errno != EAGAIN) {
			log_warn("cannot send the audit log to syslog: %s", strerror(errno));
			metric_add(&failures, 0, 1);
		}
		break;
	}
	if (json_array_size(records) && syslog->last_id < state->counters.last_audit)
		uv_timer_start(timer, send_new, MAX_OF(delay_ms, 1), 0);
	json_decref(records);
}

/* What a node replays at its start was sent the first time. */
static void applied(struct cluster_watch *watch)
{
	struct audit_syslog *syslog = CONTAINER_OF(watch, struct audit_syslog, watch);
	uint64_t last = syslog->cluster->model.state.counters.last_audit;

	if (!syslog->started)
		syslog->last_id = last;
	syslog->started = life_has_caught_up(syslog->cluster->life);
	if (syslog->last_id < last && !uv_is_active((uv_handle_t *)&syslog->retry))
		uv_timer_start(&syslog->retry, send_new, 0, 0);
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
	cluster_watch(cluster, &syslog->watch);
	return true;
}
