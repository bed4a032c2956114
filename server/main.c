/* cdcd: wires the cluster, the NVMe controller and the REST interface to one loop. */
#include <malloc.h>
#include <signal.h>
#include <stdio.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <systemd/sd-daemon.h>

#include "api/api.h"
#include "api/audit/syslog.h"
#include "api/sign_in/sign_in.h"
#include "cluster/reconfigure.h"
#include "common/log.h"
#include "common/restart.h"
#include "common/stream.h"
#include "common/thread_role.h"
#include "server/mdns/mdns.h"
#include "server/options.h"
#include "server/pull/pullers.h"

#define EXIT_USAGE 2
#define EXIT_REMOVED 3
/* Descriptors that hosts cannot take, so that Raft, REST and pulls always have some. */
#define RESERVED_FILES 2048
#define STOP_PATIENCE_MS 3000
#define SNAPSHOT_PATIENCE_MS 10000
#define STOP_POLL_MS 5

static struct daemon {
	struct options options;
	char advertised_ip[IP_TEXT_SIZE];
	uv_loop_t *loop;
	struct cluster cluster;
	struct timeline timeline;
	struct controller controller;
	struct listener listener;
	struct pullers pullers;
	struct mdns mdns;
	struct api api;
	struct audit_syslog syslog;
	uv_signal_t signals[3];
	uv_timer_t stop_timer;
	uint64_t stop_deadline_ms;
	bool handing_over;
} the_daemon;

static void handed_over(void *context, const struct outcome *outcome)
{
	((struct daemon *)context)->handing_over = false;
}

static void stop_when_idle(uv_timer_t *timer)
{
	struct daemon *daemon = timer->data;
	struct cluster *cluster = &daemon->cluster;
	bool idle = !daemon->handing_over && api_idle(&daemon->api) &&
		    (cluster_idle(cluster) || !cluster->status.leader);
	uint64_t now = uv_now(daemon->loop);

	if (((idle || now >= daemon->stop_deadline_ms) && !cluster_is_busy(cluster) &&
	     replay_is_short(cluster)) ||
	    now >= daemon->stop_deadline_ms +
			    (cluster->replay.stop_index ? SNAPSHOT_PATIENCE_MS : 0))
		uv_stop(daemon->loop);
}

/* Takes no new connections, hands over its DDCs and its leadership, and lets the writes under way
 * finish. */
static void begin_stopping(struct daemon *daemon)
{
	struct cluster *cluster = &daemon->cluster;

	log_info("stopping");
	sd_notify(0, "STOPPING=1");
	life_stop(&cluster->life);
	listener_close(&daemon->listener);
	api_quiesce(&daemon->api);
	if (cluster->status.leader && cluster->status.member_count > 1) {
		struct buf away = nodes_command(COMMAND_NODE_AWAY, ACTOR_SELF, cluster->dir.id);

		cluster_submit(cluster, &away, NULL, NULL);
	}
	daemon->handing_over = cluster_leading(cluster) && cluster->status.member_count > 1;
	if (daemon->handing_over)
		reconfigure_transfer(cluster, NULL, handed_over, daemon);
	daemon->stop_deadline_ms = uv_now(daemon->loop) + STOP_PATIENCE_MS;
	stream_every(daemon->loop, &daemon->stop_timer, STOP_POLL_MS, stop_when_idle, daemon);
}

static void on_signal(uv_signal_t *handle, int number)
{
	struct daemon *daemon = handle->data;

	if (number == SIGHUP)
		api_reload(&daemon->api);
	else if (life_is_ending(daemon->cluster.life))
		uv_stop(daemon->loop);
	else
		begin_stopping(daemon);
}

static void catch_signals(struct daemon *daemon)
{
	static const int numbers[] = {SIGTERM, SIGINT, SIGHUP};

	signal(SIGPIPE, SIG_IGN);
	for (size_t i = 0; i < ARRAY_LEN(numbers); i++) {
		uv_signal_init(daemon->loop, &daemon->signals[i]);
		daemon->signals[i].data = daemon;
		uv_signal_start(&daemon->signals[i], on_signal, numbers[i]);
	}
}

/* Of those, REST may take a quarter. */
static void share_out_files(struct listener_options *nvme, struct api_options *api)
{
	struct rlimit files;

	getrlimit(RLIMIT_NOFILE, &files);
	files.rlim_cur = files.rlim_max;
	setrlimit(RLIMIT_NOFILE, &files);
	size_t reserved = MIN_OF(RESERVED_FILES, files.rlim_cur / 2);
	api->max_connections = (unsigned)reserved / 4;
	nvme->max_connections = MIN_OF(nvme->max_connections, files.rlim_cur - reserved);
}

static bool start(struct daemon *daemon, struct error *error)
{
	struct options *options = &daemon->options;
	struct api_options api = {options->api_listen,
				  options->api_certificate,
				  options->api_key,
				  options->metrics_need_token,
				  .directories = options->directories,
				  .in_force = buf_text(&options->in_force)};
	const struct consensus_options *peers = &options->cluster.consensus;
	struct node *self = &options->cluster.self;
	struct host_port api_at = {.endpoint = api.listen};
	char text[HOST_PORT_TEXT_SIZE];

	api.own_names =
		(struct own_names){api.listen.ip, {peers->listen.name, peers->advertise.name}};
	if (ip_is_wildcard(&api.listen.ip))
		api.own_names.names[2] =
			ip_format(&peers->advertise.endpoint.ip, daemon->advertised_ip);
	daemon->loop = uv_default_loop();
	catch_signals(daemon);
	share_out_files(&options->nvme, &api);
	if (!listener_open(&daemon->listener, daemon->loop, &daemon->controller, &options->nvme,
			   error))
		return false;
	daemon->cluster.connections = &daemon->listener.connections.by_address.len;
	listener_advertise(&daemon->listener, self);
	if (ip_is_wildcard(&api.listen.ip))
		api_at = options->cluster.consensus.advertise;
	api_at.endpoint.port = api.listen.port;
	host_port_format(&api_at, text);
	snprintf(self->api, sizeof(self->api), "http%s://%s", api_uses_tls(&api) ? "s" : "", text);
	if (!cluster_open(&daemon->cluster, daemon->loop, &options->cluster, error))
		return false;
	timeline_open(&daemon->timeline, &daemon->cluster);
	controller_init(&daemon->controller, &daemon->cluster);
	daemon->controller.timeline = &daemon->timeline;
	pullers_init(&daemon->pullers, &daemon->controller);
	if (!options->no_mdns)
		mdns_start(&daemon->mdns, &daemon->cluster, &daemon->listener);
	if (!api_open(&daemon->api, &daemon->cluster, &api, error) ||
	    (options->audit_syslog &&
	     !audit_syslog_open(&daemon->syslog, &daemon->cluster, options->audit_syslog, error)))
		return false;
	log_info("cdcd " PACKAGE_VERSION " started as %s; REST at %s", daemon->cluster.dir.name,
		 self->api);
	/* Not when caught up: that waits for other machines, and must not hold up this one's boot.
	 */
	sd_notify(0, "READY=1");
	return true;
}

static int recover(const struct options *options)
{
	struct error error;

	if (!cluster_recover(&options->cluster, &error))
		log_fatal("%s", error.text);
	log_info("this node is now a cluster of one, with a new " DATADIR_KEY
		 "; start it without --recover, then empty the other nodes and join them again");
	return EXIT_SUCCESS;
}

int main(int argc, char **argv)
{
	struct daemon *daemon = &the_daemon;
	struct error error;

	restart_init(argv);
	if (!options_parse(&daemon->options, argc, argv, &error) ||
	    !audit_syslog_check(daemon->options.audit_syslog, &error) ||
	    !sign_in_check_options(&daemon->options.directories, &error)) {
		fprintf(stderr, "%scdcd: %s\n", log_priority(LOG_LEVEL_ERROR), error.text);
		return EXIT_USAGE;
	}
	if (daemon->options.check)
		return EXIT_SUCCESS;
	umask(0077);
	/* Left to itself glibc raises this, and then keeps the memory of large requests. */
	mallopt(M_MMAP_THRESHOLD, 128 * KIB);
	/* It would also put off merging their many small blocks, and then do it all at once. */
	mallopt(M_MXFAST, 0);
	/* SQLite's statistics take a lock that all threads share, for each allocation. */
	sqlite3_config(SQLITE_CONFIG_MEMSTATUS, 0);
	if (daemon->options.recover)
		return recover(&daemon->options);
	if (!start(daemon, &error))
		restart_or_end(&error);
	thread_take_role(THREAD_SERVICE);
	uv_run(daemon->loop, UV_RUN_DEFAULT);
	fiber_drain(&daemon->cluster.fiber);
	fiber_drain(&daemon->cluster.questions.fiber);
	if (daemon->options.audit_syslog)
		audit_syslog_close(&daemon->syslog);
	mdns_stop(&daemon->mdns);
	pullers_close(&daemon->pullers);
	controller_close(&daemon->controller);
	timeline_close(&daemon->timeline);
	cluster_close(&daemon->cluster);
	if (daemon->cluster.life == LIFE_ABANDONED)
		return EXIT_USAGE;
	return daemon->cluster.life == LIFE_REMOVED ? EXIT_REMOVED : EXIT_SUCCESS;
}
