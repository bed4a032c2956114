/*
 * Sends each audit record to syslog, as a datagram of JSON. A node keeps in its data directory how
 * far it has come, and goes on from there after any pause; the id tells copies apart. A receiver
 * that is slow or absent holds nothing up.
 */
#pragma once

#include <sys/un.h>

#include "cluster/cluster.h"

struct audit_syslog {
	struct cluster *cluster;
	struct cluster_watch watch;
	uv_timer_t retry, review;
	union {
		struct sockaddr_storage ip;
		struct sockaddr_un local;
	} address;
	socklen_t address_len;
	int socket;
	bool connected;
	/* Records up to these have been sent; had been at the last review; and have drawn no error
	 * since. */
	uint64_t sent, reviewed, confirmed;
	uint64_t told_dropped;

	struct {
		uv_work_t work;
		bool busy;
		uint64_t id;
		char path[PATH_MAX];
	} saving;
};

/* target is the path of a socket, such as /dev/log, or ADDR:PORT for UDP. This one also takes NULL.
 */
bool audit_syslog_check(const char *target, struct error *error);
/* syslog must stay where it is, for the life of the process. */
bool audit_syslog_open(struct audit_syslog *syslog, struct cluster *cluster, const char *target,
		       struct error *error);
void audit_syslog_close(struct audit_syslog *syslog);
