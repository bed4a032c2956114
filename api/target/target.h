/* A storage target on this machine: Linux's through configfs, or SPDK's through its socket. */
#pragma once

#include "api/ctl/command.h"
#include "api/target/host_lists.h"
#include "common/record.h"

struct target;

struct target_kind {
	const char *name;
	/* Fills exported and has_ports; and lists too, unless that is NULL. */
	bool (*read)(struct target *target, struct host_lists *lists, struct error *error);
	bool (*allow)(const struct target *target, const char *subsystem, const char *host,
		      struct error *error);
	bool (*revoke)(const struct target *target, const char *subsystem, const char *host,
		       struct error *error);
	/* Turns allow_any_host off. */
	bool (*close)(const struct target *target, const char *subsystem, struct error *error);
};

extern const struct target_kind nvmet_target, spdk_target;

struct target {
	const struct target_kind *kind;
	const char *path;
	struct vec exported; /* of records, which it owns; by NQN */
	bool has_ports;	     /* without any, it is stopped, and has not withdrawn its subsystems */
	json_t *complaints;  /* those that have been printed */
};

bool target_open(struct target *target, const struct invocation *invocation, struct error *error);
void target_close(struct target *target);
/* lists may be NULL. Sets changed if exported is not what it was. A failure leaves it empty. */
bool target_read(struct target *target, struct host_lists *lists, bool *changed,
		 struct error *error);
/* For a kind's read. Copies fields, or says once why no host could use them. */
void target_add_port(struct target *target, const struct record *fields);
void target_free_records(struct vec *records);
