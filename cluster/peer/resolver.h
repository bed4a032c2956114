/*
 * The addresses of peers that have a DNS name. A name's addresses are tried in turn, and it is
 * looked up again whenever a connection is made. While DNS is down the last answer stands.
 */
#pragma once

#include <uv.h>

#include "common/addr.h"
#include "common/list.h"

struct resolver {
	uv_loop_t *loop;
	struct list names;
};

void resolver_init(struct resolver *resolver, uv_loop_t *loop);
/* Never blocks. Returns how many addresses the peer is known to have; with 0, out has none. */
size_t resolver_pick(struct resolver *resolver, const struct host_port *peer, struct endpoint *out);
/* A connection to that address of the peer has failed or ended. */
void resolver_pass_over(struct resolver *resolver, const struct host_port *peer,
			const struct ip *ip);
