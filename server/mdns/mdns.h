/*
 * Publishes the node by mDNS while it can serve, and adds the DDCs that ask to be pulled.
 * avahi-client waits for its daemon in every call, so it has a thread and a libuv loop of its own:
 * a daemon that hangs must not hold up hosts.
 */
#pragma once

#include "server/mdns/responder.h"

struct mdns {
	struct cluster *cluster; /* NULL unless started */
	uv_timer_t service_timer;

	uv_thread_t thread;
	uv_loop_t loop;
	uv_timer_t timer;
	struct responder responder;

	uv_mutex_t lock; /* for the rest */
	struct responder_wishes wishes;
	struct buf found; /* an array of endpoints */
	bool stop;
};

/* listener must outlive mdns. */
void mdns_start(struct mdns *mdns, struct cluster *cluster, const struct listener *listener);
void mdns_stop(struct mdns *mdns);
