/* cdcd's command line and INI file. docs/configuration.md describes each option. */
#pragma once

#include "cluster/cluster.h"
#include "common/directories.h"
#include "server/tcp/listener.h"

/* Owns its strings, for the life of the process. */
struct options {
	struct cluster_options cluster;
	struct listener_options nvme;
	struct endpoint api_listen;
	const char *api_certificate, *api_key, *audit_syslog;
	struct directories directories;
	bool no_mdns, metrics_need_token, recover, check;
	struct buf in_force; /* as an INI file */
	struct vec strings;
};

/* A flag replaces the file's value, or all of them if it can be repeated. Exits after --help. */
bool options_parse(struct options *options, int argc, char **argv, struct error *error);
