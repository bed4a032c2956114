#include "server/mdns/mdns.h"

#include <pthread.h>

#include "common/log.h"
#include "common/net.h"
#include "common/stream.h"
#include "common/text.h"
#include "server/controller/session.h"
#include "server/mdns/avahi_loop.h"
#include "store/registry/ddc_add.h"

#define TICK_MS 100
#define FOUND_MAX 1024

static void found(struct responder *responder, const struct endpoint *ddc)
{
	struct mdns *mdns = CONTAINER_OF(responder, struct mdns, responder);

	uv_mutex_lock(&mdns->lock);
	if (mdns->found.len < FOUND_MAX * sizeof(*ddc))
		buf_append(&mdns->found, ddc, sizeof(*ddc));
	uv_mutex_unlock(&mdns->lock);
}

static void on_own_tick(uv_timer_t *timer)
{
	struct mdns *mdns = timer->data;

	uv_mutex_lock(&mdns->lock);
	struct responder_wishes wishes = mdns->wishes;
	bool stop = mdns->stop;
	uv_mutex_unlock(&mdns->lock);
	if (stop) {
		responder_close(&mdns->responder);
		uv_timer_stop(timer);
	} else {
		responder_advance(&mdns->responder, &wishes);
	}
}

static void run(void *mdns)
{
	uv_run(&((struct mdns *)mdns)->loop, UV_RUN_DEFAULT);
}

static void added(void *context, const struct outcome *outcome)
{
	if (outcome->code != OUTCOME_OK)
		log_warn("cannot pull a DDC that mDNS announced: %s", outcome->error.text);
}

/* Anyone on the link can announce any address, so the CDC dials only the link, or pull_subnets. */
static void add_ddc(struct cluster *cluster, const struct endpoint *endpoint)
{
	const struct ip *ip = &endpoint->ip;
	char text[ENDPOINT_TEXT_SIZE];
	struct actor_room room;

	if (ip_is_loopback(ip) || ip_is_link_local(ip))
		return;
	if (!net_interface_of(ip, true) &&
	    !settings_covers(cluster->model.state.settings.pull_subnets, ip)) {
		log_warn("ignoring the DDC %s that mDNS announced: it is not on this link or in "
			 "pull_subnets",
			 endpoint_format(endpoint, text));
		return;
	}
	struct buf command = ddcs_add_command(nvme_actor(&room, "mdns", ip),
					      &(struct ddc_request){ORIGIN_MDNS, *ip});
	ddcs_add_target(&command, &(struct ddc_target){*endpoint, "", 0, DDC_POLL_SECONDS_DEFAULT});
	cluster_submit(cluster, &command, added, NULL);
}

static void on_service_tick(uv_timer_t *timer)
{
	struct mdns *mdns = timer->data;
	struct cluster *cluster = mdns->cluster;
	struct responder_wishes wishes = {
		cluster_serving(cluster) && !life_is_ending(cluster->life),
		cluster->model.state.settings.mdns_pull && cluster_ready(cluster), ""};

	text_copy(wishes.nqn, sizeof(wishes.nqn), cluster->model.state.nqn);
	uv_mutex_lock(&mdns->lock);
	mdns->wishes = wishes;
	struct buf news = buf_move(&mdns->found);
	uv_mutex_unlock(&mdns->lock);
	for (struct reader in = reader_of_buf(&news); wishes.browse && reader_more(&in);) {
		struct endpoint endpoint;

		reader_copy(&in, &endpoint, sizeof(endpoint));
		add_ddc(cluster, &endpoint);
	}
	buf_free(&news);
}

void mdns_start(struct mdns *mdns, struct cluster *cluster, const struct listener *listener)
{
	bool reachable = false;

	/* A node on loopback alone has nothing to tell a network. */
	for (size_t i = 0; i < listener->options.count; i++)
		reachable |= !ip_is_loopback(&listener->ports[i].endpoint.ip);
	if (!reachable)
		return;
	mdns->cluster = cluster;
	uv_mutex_init(&mdns->lock);
	uv_loop_init(&mdns->loop);
	mdns->responder = (struct responder){listener, found, avahi_loop_adapter(&mdns->loop)};
	snprintf(mdns->responder.name, sizeof(mdns->responder.name), "cdcd %.32s",
		 cluster->dir.name);
	stream_every(&mdns->loop, &mdns->timer, TICK_MS, on_own_tick, mdns);
	stream_every(cluster->loop, &mdns->service_timer, TICK_MS, on_service_tick, mdns);
	if (uv_thread_create(&mdns->thread, run, mdns) != 0)
		log_fatal("cannot start the mDNS thread");
}

void mdns_stop(struct mdns *mdns)
{
	struct timespec deadline;

	if (!mdns->cluster)
		return;
	uv_mutex_lock(&mdns->lock);
	mdns->stop = true;
	uv_mutex_unlock(&mdns->lock);
	/* If the daemon hangs, the end of this process withdraws the records just as well. */
	clock_gettime(CLOCK_REALTIME, &deadline);
	deadline.tv_sec++;
	if (pthread_timedjoin_np(mdns->thread, NULL, &deadline) != 0)
		pthread_detach(mdns->thread);
}
