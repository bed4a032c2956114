/*
 * Sends each audit record to syslog, as a datagram of JSON. Every node that is told to sends all
 * records that it applies while it has caught up, so none is lost with a node; the id tells copies
 * apart. A receiver that is slow or absent holds nothing up.
 */
#pragma once

#include <sys/un.h>

#include "cluster/cluster.h"

struct audit_syslog {
	struct cluster *cluster;
	struct cluster_watch watch;
	uv_timer_t retry;
	union {
		struct sockaddr_storage ip;
		struct sockaddr_un local;
	} address;
	socklen_t address_len;
	int socket;
	bool started;
	uint64_t last_id;
};

/* target is the path of a socket, such as /dev/log, or ADDR:PORT for UDP. This one also takes NULL.
 */
bool audit_syslog_check(const char *target, struct error *error);
/* syslog must stay where it is, for the life of the process. */
bool audit_syslog_open(struct audit_syslog *syslog, struct cluster *cluster, const char *target,
		       struct error *error);
