/* The hosts whose Discovery log a staged change may alter, found from what it has touched. */
#pragma once

#include "store/views/view.h"

/* For the first two, only hosts that may lose a path are wanted. */
enum host_scope {
	HOSTS_CONNECTED, /* whether or not they may stay */
	HOSTS_KNOWN,	 /* those that have connected or registered */
	HOSTS_NAMED	 /* also those that only a changed zone names */
};

enum side {
	BEFORE,
	AFTER,
	SIDES
};

/* Two moments of a staged change. position is the stage's at the first. */
struct comparison {
	struct views *views;
	struct moment moments[SIDES];
	size_t position;
	enum host_scope scope;
};

/* An NQN at one source address. */
struct affected_host {
	struct host_key is;
	struct ip dialled;
	bool connected;
	struct index_link link;
};

/* Whether a host without a key gets no page on that side. */
bool affected_need_keys(const struct comparison *comparison, enum side side);
/* Of active zones: by id, and one zone's versions by age. For vec_sort_unique. */
int affected_order_versions(const void *a, const void *b);
/* Appends new hosts, for the caller to free, in an order that is the same on every node. May yield.
 */
void affected_hosts(const struct comparison *comparison, struct vec *hosts);
/* The same for the hosts that an entry of that subsystem may be shown to at the second moment. */
void affected_by_subsystem(const struct comparison *comparison, const char *nqn, struct vec *hosts);
