#include "api/http/server.h"

#include <unistd.h>

#include "api/http/request.h"
#include "common/clock.h"
#include "common/log.h"
#include "common/net.h"
#include "common/stream.h"
#include "common/text.h"

#define CONNECTIONS_PER_ADDRESS 256
#define IDLE_SECONDS 30
#define CERTIFICATE_CHECK_MS 60000
#define DAY_MS (24 * 3600 * 1000ULL)

static void on_timer(uv_timer_t *timer);

static unsigned count_connections(const struct api *api)
{
	return MHD_get_daemon_info(api->daemon, MHD_DAEMON_INFO_CURRENT_CONNECTIONS)
		->num_connections;
}

static void run(struct api *api)
{
	MHD_UNSIGNED_LONG_LONG ms;
	bool full = count_connections(api) >= api->options.max_connections;

	uv_timer_stop(&api->timer);
	uv_idle_stop(&api->again);
	MHD_run(api->daemon);
	hangups_report(&api->hangups);
	/* At its limit libmicrohttpd stops watching the listener, and only its next run resumes. */
	if (full && count_connections(api) < api->options.max_connections)
		api_kick(api);
	if (MHD_get_timeout(api->daemon, &ms) != MHD_YES)
		return;
	if (ms == 0)
		api_kick(api);
	else
		uv_timer_start(&api->timer, on_timer, ms, 0);
}

static void on_timer(uv_timer_t *timer)
{
	run(timer->data);
}

static void on_poll(uv_poll_t *poll, int status, int events)
{
	run(poll->data);
}

static void on_idle(uv_idle_t *idle)
{
	run(idle->data);
}

/* Not a timer of 0 ms, which libuv would run again and again without polling. */
void api_kick(struct api *api)
{
	uv_idle_start(&api->again, on_idle);
}

/* A path is split first and unescaped afterwards, so that a name may hold a slash. */
static size_t keep_escaped(void *context, struct MHD_Connection *connection, char *text)
{
	return strlen(text);
}

bool api_uses_tls(const struct api_options *options)
{
	return options->certificate_file || !ip_is_loopback(&options->listen.ip);
}

static void tell_of_expiry(struct api *api)
{
	uint64_t now = clock_wall_ms(), expires = api->certificate.expires_ms;
	char time[TIME_TEXT_SIZE];

	if (expires > now + CERTIFICATE_WARNING_MS || now - api->expiry_told_ms < DAY_MS)
		return;
	api->expiry_told_ms = now;
	text_from_time(time, expires);
	log_warn("the REST interface's certificate %s at %s; renew it, and send SIGHUP",
		 expires > now ? "expires" : "has expired", time);
}

/* Unless afresh, it reads the files only if it has added to them. */
static bool load_certificate(struct api *api, bool afresh, struct error *error)
{
	const struct api_options *options = &api->options;
	const char *file = options->certificate_file, *key_file = options->key_file,
		   *dir = api->cluster->dir.path;
	char own[PATH_MAX], own_key[PATH_MAX];
	bool changed = false;

	if (!file &&
	    !own_certificate_update(&api->cluster->dir, &options->own_names, &changed, error))
		return false;
	if ((afresh || changed) &&
	    !certificate_load(&api->certificate, file ? file : file_path(own, dir, "api.crt"),
			      file ? key_file : file_path(own_key, dir, "api.key"), error))
		return false;
	api->cluster->certificate_expires_ms = api->certificate.expires_ms;
	api->expiry_told_ms = afresh ? 0 : api->expiry_told_ms;
	tell_of_expiry(api);
	return true;
}

static void check_certificate(uv_timer_t *timer)
{
	struct api *api = timer->data;
	char path[PATH_MAX];
	struct error error;

	/* Deleting the pair asks for a new one at the next start, and not in the middle of a run.
	 */
	if ((api->options.certificate_file ||
	     file_exists(file_path(path, api->cluster->dir.path, "api.crt"))) &&
	    !load_certificate(api, false, &error))
		log_warn("keeping the old certificate: %s", error.text);
}

bool api_listen(struct api *api, struct cluster *cluster, const struct api_options *options,
		const struct route *routes, struct error *error)
{
	bool tls = api_uses_tls(options);
	struct MHD_OptionItem tls_options[] = {
		{MHD_OPTION_HTTPS_CERT_CALLBACK2, 0, (void *)certificate_provide},
		{MHD_OPTION_HTTPS_PRIORITIES, 0, "NORMAL:-VERS-ALL:+VERS-TLS1.3:+VERS-TLS1.2"},
		{MHD_OPTION_END, 0, NULL},
	};

	api->cluster = cluster;
	api->options = *options;
	api->routes = routes;
	list_init(&api->requests);
	if ((tls && !load_certificate(api, true, error)) || !hangups_open(&api->hangups, error))
		return false;
	int fd = net_listen(&options->listen, true, error);
	if (fd < 0)
		return false;
	api->daemon = MHD_start_daemon(
		MHD_USE_EPOLL | MHD_ALLOW_SUSPEND_RESUME | (tls ? MHD_USE_TLS : 0), 0, NULL, NULL,
		request_handle, api, MHD_OPTION_LISTEN_SOCKET, fd, MHD_OPTION_NOTIFY_COMPLETED,
		request_completed, api, MHD_OPTION_NOTIFY_CONNECTION, hangups_watch, &api->hangups,
		MHD_OPTION_UNESCAPE_CALLBACK, keep_escaped, NULL, MHD_OPTION_CONNECTION_LIMIT,
		options->max_connections, MHD_OPTION_PER_IP_CONNECTION_LIMIT,
		(unsigned)CONNECTIONS_PER_ADDRESS, MHD_OPTION_CONNECTION_TIMEOUT,
		(unsigned)IDLE_SECONDS, MHD_OPTION_ARRAY, &tls_options[tls ? 0 : 2],
		MHD_OPTION_END);
	if (!api->daemon)
		return FAIL(error, "libmicrohttpd cannot start the REST interface");
	uv_timer_init(cluster->loop, &api->timer);
	fiber_init(&api->fiber, cluster->loop);
	fiber_init(&api->renderer, cluster->loop);
	list_init(&api->large_waiting);
	uv_idle_init(cluster->loop, &api->again);
	uv_poll_init(cluster->loop, &api->poll,
		     MHD_get_daemon_info(api->daemon, MHD_DAEMON_INFO_EPOLL_FD)->epoll_fd);
	api->poll.data = api->timer.data = api->again.data = api;
	uv_poll_start(&api->poll, UV_READABLE, on_poll);
	if (tls)
		stream_every(cluster->loop, &api->certificate_timer, CERTIFICATE_CHECK_MS,
			     check_certificate, api);
	api_kick(api);
	return true;
}

void api_reload(struct api *api)
{
	struct error error;

	if (api_uses_tls(&api->options) && !load_certificate(api, true, &error))
		log_error("keeping the old certificate: %s", error.text);
}

void api_stop_listening(struct api *api)
{
	int fd = MHD_quiesce_daemon(api->daemon);

	if (fd >= 0)
		close(fd);
}

bool api_idle(const struct api *api)
{
	return list_empty(&api->requests);
}
