/*
 * What the agent's commands share: a target, its ledger, and the lists that join the two.
 *
 *   zones --decide.h--> ledger --apply.h--> target --report.h--> CDC
 *
 * Only a fresh access log changes what is wanted. Applying that needs no CDC.
 */
#pragma once

#include "cdcctl/agent/ledger.h"
#include "cdcctl/target/target.h"

/* For so long a CDC is waited for, before a revocation that fell due while nobody was watching. */
#define REPRIEVE_MS 2000

struct policy {
	bool enforce, dry_run;
	bool adopt;	 /* zoned hosts that are on a list already become ours */
	bool exclusive;	 /* and so do all others */
	bool close_open; /* allow_any_host is turned off where a zone has the subsystem */
	uint64_t grace_ms;
	uint64_t revoke_max; /* hosts at once, without approval */
};

struct enforcer {
	struct policy policy;
	struct target target;
	struct ledger ledger;
	struct host_lists lists;

	bool watching;	      /* it has looked before, so what is new may be half set up */
	bool restarted;	      /* the target may have been set up anew since the lists were read */
	uint64_t incarnation; /* the target's, at the last look */
	/* Until then a CDC may still say that an overdue revocation has been taken back. */
	uint64_t patient_until_ms;
	uint64_t due_ms; /* when apply_lists has more to do, or 0 */
};

/* Close it after a failure too. */
bool enforcer_open(struct enforcer *enforcer, const struct invocation *invocation,
		   enum ledger_use use, struct error *error);
void enforcer_close(struct enforcer *enforcer);

/* Reads the ports, and sets changed if the exports are not what they were. */
bool enforcer_look(struct enforcer *enforcer, bool *changed, struct error *error);
/* Reads all lists, or those that are stale. */
bool enforcer_read(struct enforcer *enforcer, bool all, struct error *error);
bool enforcer_is_settled(const struct enforcer *enforcer, const struct host_list *list);
/* The NQN of the cluster that it last followed, or "". */
const char *enforcer_cluster(const struct enforcer *enforcer);

/* These go by all TCP ports that the target has ever had. */
bool enforcer_hold(const struct enforcer *enforcer, struct error *error);
bool enforcer_is_held(const struct enforcer *enforcer);
bool enforcer_release(const struct enforcer *enforcer, struct error *error);

/* A line on standard output, which the caller flushes. */
__attribute__((format(printf, 1, 2))) void enforcer_say(const char *format, ...);

enum action {
	ACTION_ALLOW,
	ACTION_RESTORE,
	ACTION_REKEY,
	ACTION_ADOPT,
	ACTION_REVOKE,
	ACTION_DISCONNECT,
	ACTION_CLOSE,
	ACTION_OPEN
};
/* Says what it did, and keeps that for the audit log. object is a host, an address or "". */
void enforcer_record(struct enforcer *enforcer, enum action action, const struct host_list *list,
		     const char *object);
