/*
 * Where GENCTR comes from. Whatever can change a view is stamped with the revision that last
 * changed it: everyone, the unfiltered log, a zone, or a selector of hosts. A view's GENCTR is the
 * highest stamp that bears on it. That is equal on all nodes, never falls, and costs a write
 * nothing for the hosts that it leaves alone.
 */
#pragma once

#include "common/addr.h"
#include "common/index.h"
#include "common/list.h"
#include "common/nqn.h"

struct model;
struct active_zone;

enum log_kind {
	LOG_DISCOVERY,
	LOG_HOSTS,
	LOGS
}; /* 70h and 71h */

/* Told whose views may have changed: by NQN, else by address, else everyone's. Must not apply. */
typedef void (*stamps_observer)(void *context, const char *nqn, const struct ip *ip);

struct stamps {
	struct index selectors[LOGS];
	uint64_t
		hidden; /* a revision that is being stamped, and whose zones are not in force yet */
	stamps_observer observer;
	void *context;
	/* What stamps_announce still has to tell. */
	struct list zones;
	bool everyone, unfiltered;
};

/* The key of a host, for this and other indexes. */
struct host_key {
	struct ip ip;
	char nqn[NQN_SIZE];
};

/* The result points into room. ip may be NULL. */
struct key host_key(struct host_key *room, const char *nqn, const struct ip *ip);

void stamps_everyone(struct model *model, enum log_kind log);
void stamps_unfiltered(struct model *model, enum log_kind log);
void stamps_zone(struct model *model, struct active_zone *zone);
/* nqn may be "" and ip NULL, for any. A wildcard ip stands for its family. */
void stamps_selector(struct model *model, enum log_kind log, const char *nqn, const struct ip *ip);
/* The highest stamp among the selectors that match this host. */
uint64_t stamps_of_host(const struct model *model, enum log_kind log, const char *nqn,
			const struct ip *ip);

/* After a command: forgets the selectors once too many are left over from hosts that have gone. */
void stamps_bound(struct model *model);
/* After a transaction: tells the observer about the stamps that cover many hosts. */
void stamps_announce(struct model *model);
void stamps_load(struct model *model);
void stamps_free(struct model *model);
