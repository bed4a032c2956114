/*
 * Where GENCTR comes from. Whatever can change a view is stamped with the revision that last
 * changed it: everyone, the unfiltered log, a zone, or a selector of hosts. A view's GENCTR is the
 * highest stamp that bears on it. That is equal on all nodes, never falls, and costs a write
 * nothing for the hosts that it leaves alone.
 */
#pragma once

#include "store/registry/presence.h"

struct active_zone;

struct stamp {
	uint64_t revision;
	uint64_t previous; /* holds for as long as revision is not in force */
};

/* Told whose views may have changed: by NQN, else by address, else everyone's. Must not apply. */
typedef void (*stamps_observer)(void *context, const char *nqn, const struct ip *ip);

struct stamps {
	struct state *state;
	struct index selectors[LOGS];
	/* Selectors that were stamped no later than this are forgotten, and not counted. */
	uint64_t forgotten[LOGS], counts[LOGS];
	stamps_observer observer;
	void *context;
	/* What stamps_announce still has to tell, and the counters when it last did. */
	struct list unannounced_zones, unannounced_selectors;
	struct counters announced;
};

/* What hosts may know of a stamp. */
static inline uint64_t stamp_in_force(const struct stamp *stamp, const struct state *state)
{
	return stamp->revision > state->counters.revision ? stamp->previous : stamp->revision;
}

void stamps_unfiltered(struct stamps *stamps, enum log_kind log);
void stamps_zone(struct stamps *stamps, struct active_zone *zone);
/* The same two for a change of NCC in the Discovery log, which only some hosts are shown. */
void stamps_unfiltered_ncc(struct stamps *stamps);
void stamps_zone_ncc(struct stamps *stamps, struct active_zone *zone);
/* nqn may be "" and ip NULL, for any. A wildcard ip stands for its family. */
void stamps_selector(struct stamps *stamps, enum log_kind log, const char *nqn,
		     const struct ip *ip);
/* The highest stamp among the selectors that match this host. */
uint64_t stamps_of_host(const struct stamps *stamps, enum log_kind log, const char *nqn,
			const struct ip *ip);

/* After a command: forgets the selectors once they far outnumber the entries and members in use. */
void stamps_bound(struct stamps *stamps, size_t in_use);
/* After a transaction or a load: tells the observer what has been stamped. May yield. */
void stamps_announce(struct stamps *stamps);
void stamps_load(struct stamps *stamps);
void stamps_free(struct stamps *stamps);
