/* A storage target on this machine: Linux's through configfs, or SPDK's through its socket. */
#pragma once

#include "cdcctl/base/command.h"
#include "cdcctl/target/host_lists.h"
#include "common/record.h"

struct target;

struct target_kind {
	const char *name;
	/* Calls target_add_port and target_note_file, and sets has_ports. */
	bool (*read_ports)(struct target *target, struct error *error);
	/* With all, it also finds new subsystems. Without, it may leave out what is not stale. */
	bool (*read_lists)(const struct target *target, struct host_lists *lists, bool all,
			   struct error *error);
	/* Gives the host those keys, unless they are NULL, and only then a place on the list. */
	bool (*allow)(const struct target *target, const char *subsystem,
		      const struct listed_host *host, json_t *keys, struct error *error);
	bool (*revoke)(const struct target *target, const char *subsystem, const char *host,
		       struct error *error);
	/* Sets allow_any_host. */
	bool (*set_open)(const struct target *target, const char *subsystem, bool open,
			 struct error *error);

	bool keys_per_subsystem;
	bool revoking_disconnects;
	bool ports_come_last;	/* so a subsystem that has one is fully configured */
	bool dual_stack;	/* a port on :: takes IPv4 too */
	unsigned start_seconds; /* for which it may not answer, after its service has started */
};

extern const struct target_kind nvmet_target, spdk_target;

/* Where a subsystem takes connections, whether or not a host could be told of it. */
struct target_listener {
	bool is_tcp;
	struct endpoint at; /* a wildcard if the address is not known */
	struct index_link link;
};

#define TARGET_ADDRESSES_MAX 64

struct target {
	const struct target_kind *kind;
	const char *path;
	struct vec exported;	/* of records, which it owns; by NQN, and without wildcards */
	struct index listeners; /* by NQN */
	bool has_ports;	      /* without any, it is stopped, and has not withdrawn its subsystems */
	uint64_t incarnation; /* changes when it may have been set up anew */

	/* Private. */
	struct ip addresses[TARGET_ADDRESSES_MAX];
	size_t address_count;
	json_t *made_hosts; /* a set, for nvmet: those that it has made since the lists were read */
	json_t *complaints; /* those that have been printed */
};

bool target_open(struct target *target, const struct invocation *invocation, struct error *error);
void target_close(struct target *target);
/* Sets changed if exported is not what it was. A failure leaves it empty. */
bool target_read_ports(struct target *target, bool *changed, struct error *error);
/* Reads all lists, or at least those that are stale. */
bool target_read_lists(const struct target *target, struct host_lists *lists, bool all,
		       struct error *error);
void target_free_records(struct vec *records);

/* For a kind's read_ports. Copies fields, or says once why no host could use them. */
void target_add_port(struct target *target, const struct record *fields);
/* The same, for a file that is made anew or changed when the target is set up. */
void target_note_file(struct target *target, const char *path);
