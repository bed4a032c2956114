/* The HTTP server: libmicrohttpd on the service thread's loop. */
#pragma once

#include <microhttpd.h>

#include "api/http/certificate.h"
#include "api/http/hangups.h"
#include "api/http/own_certificate.h"
#include "api/http/router.h"
#include "cluster/cluster.h"
#include "common/directories.h"
#include "common/throttle.h"

struct api_options {
	struct endpoint listen;
	const char *certificate_file, *key_file; /* NULL: a generated pair, off loopback */
	bool metrics_need_token;
	struct own_names own_names; /* for that pair */
	unsigned max_connections;
	struct directories directories;
	const char *in_force; /* all options of the node, as an INI file */
};

struct api {
	struct cluster *cluster;
	struct api_options options;
	const struct route *routes;
	struct MHD_Daemon *daemon;
	struct hangups hangups;
	uv_poll_t poll;
	uv_timer_t timer;
	uv_idle_t again;
	struct fiber fiber; /* for large JSON. The model may change whenever it yields. */
	struct list requests;
	struct fiber renderer;	   /* the same, for large answers */
	struct list large_waiting; /* requests; see examine_large */
	size_t buffered, parsed, workers, large_count, answering;
	struct certificate certificate;
	uv_timer_t certificate_timer;
	uint64_t expiry_told_ms;
	struct throttle failures;

	struct {
		struct throttle by_address, by_person;
		struct index under_way; /* by address */
	} sign_ins;

	struct {
		struct list streams;
		size_t count;
		struct cluster_watch watch;
		uv_timer_t timer;
		uint64_t ready_ms;
	} events;
};

bool api_uses_tls(const struct api_options *options);
/* Borrows routes, and the file names in options. */
bool api_listen(struct api *api, struct cluster *cluster, const struct api_options *options,
		const struct route *routes, struct error *error);
/* Reads the certificate again. If that fails, the old one stays. */
void api_reload(struct api *api);
void api_stop_listening(struct api *api);
/* Whether every request has had its answer. */
bool api_idle(const struct api *api);
/* Has the daemon run soon, because a suspended connection was resumed. */
void api_kick(struct api *api);
