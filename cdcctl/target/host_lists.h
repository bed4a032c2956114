/* For each subsystem of a target: whom it allows, whom the zones have, and what the agent wants. */
#pragma once

#include <jansson.h>

#include "common/index.h"

/*
 * What the agent wants for one host on one subsystem. The ledger stores the numbers. A step is
 * stored before it is taken, so an agent that is killed finishes it at its next start.
 *
 *   ALLOWING -> ALLOWED -> REVOKING -> DISCONNECTING -> REVOKED -> ALLOWING
 */
enum access {
	ACCESS_NONE = 0,
	ACCESS_ALLOWED = 1,
	ACCESS_ALLOWING = 2,
	ACCESS_KEPT = 3, /* zoned, and listed by someone else: it is put back, but never revoked */
	ACCESS_REVOKING = 4,
	ACCESS_DISCONNECTING = 5, /* off the list, but it may still have connections */
	ACCESS_REVOKED = 6,
	ACCESSES
};

struct wanted_host {
	enum access access;
	uint64_t revoke_at_ms; /* the date at which its grace period ends, or 0 */
	bool approved;	       /* the brakes no longer apply to its revocation */
};

/* Why the agent has not followed the zones for a host. */
enum host_wait {
	WAITS_FOR_NOTHING,
	WAITS_FOR_KEY,
	WAITS_FOR_APPROVAL
};

struct listed_host {
	bool present; /* on the target's list */
	json_t *keys; /* that the target has for it, in the terms of its kind; owned, or NULL */
	bool zoned;
	uint64_t unzoned_at_ms; /* the date since which it has been ours and in no zone, or 0 */
	enum host_wait waits;
	struct wanted_host wanted, stored;
	struct index_link link;
};

struct wanted_list {
	bool known;    /* a cluster has spoken for it */
	bool in_doubt; /* the cluster has changed, and the list has not agreed with it since */
	bool keyed;    /* when it last had hosts, all had keys */
	bool closed;   /* allow_any_host is to be off */
	bool was_open; /* it was the agent that turned it off */
	uint64_t disconnect_at_ms; /* the date at which the hosts that this shut out are ended */
};

struct host_list {
	bool exists, open;
	bool seen;	     /* it existed at the read before */
	bool had_port;	     /* since it was made */
	bool unlinked;	     /* it has lost its ports, so a script may be taking it apart */
	bool stale;	     /* it is to be read, and brought in line */
	uint64_t settled_ms; /* until then, a start script may still be filling it */
	bool governed;	     /* the zones say who is wanted */
	bool zoned;	     /* some zone grants it to a host by NQN */
	bool has_unnamed;    /* some zone has it with a host member that has no NQN */
	bool reopen;	     /* the change that closed it has been undone */
	/* Only connections of other transports are left to end; those of hosts shut out too. */
	bool tcp_ended, tcp_shut_out;
	char *trouble; /* what the agent could not do to it; owned, or NULL */
	struct wanted_list wanted, stored;
	struct index hosts;
	struct index_link link;
};

/* Zeroed is empty. */
struct host_lists {
	struct index by_nqn;
};

#define NQN_OF(listed) index_key(&(listed)->link)

/* In both loops the body may remove nothing. */
#define LISTS_EACH(list, lists) EACH_ITEM(host_list, list, &(lists)->by_nqn)
#define HOSTS_EACH(host, list) EACH_ITEM(listed_host, host, &(list)->hosts)
#define EACH_ITEM(tag, it, index)                                                                  \
	for (struct tag * (it) = host_lists_item(index_begin(index)); it;                          \
	     (it) = host_lists_item(index_advance(&(it)->link)))

static inline void *host_lists_item(const struct index_link *link)
{
	return link ? link->item : NULL;
}

/* Whether the agent has let the host in, and so may revoke it. */
static inline bool host_is_ours(const struct listed_host *host)
{
	return host->wanted.access == ACCESS_ALLOWING || host->wanted.access == ACCESS_ALLOWED;
}

static inline bool host_belongs_on_list(const struct listed_host *host)
{
	return host_is_ours(host) || host->wanted.access == ACCESS_KEPT;
}

struct host_list *host_lists_find(const struct host_lists *lists, const char *nqn);
/* These two create what is missing, as absent. */
struct host_list *host_lists_obtain_list(struct host_lists *lists, const char *nqn);
struct listed_host *host_lists_obtain(struct host_list *list, const char *host);
/* Takes the subsystem and its hosts for absent, until they are read again. */
void host_lists_begin_read(struct host_list *list);
void host_lists_set_keys(struct listed_host *host, json_t *keys);
/* Keeps the first trouble of a list. NULL clears it. */
void host_lists_set_trouble(struct host_list *list, const char *trouble);
/* Forgets what neither the target, the zones nor the ledger has. */
void host_lists_tidy(struct host_lists *lists);
void host_lists_free(struct host_lists *lists);
