/*
 * What a staged change does to hosts' Discovery log pages. The guard and the preview are both made
 * from this.
 */
#pragma once

#include "store/difference/affected.h"

/* Lists of paths end once they hold this many in all. The counts go on. */
#define DIFFERENCE_PATHS_MAX 50000
/* For a person, losses have this much room of their own, and no list of them is cut to less than
 * the next. */
#define DIFFERENCE_LOSSES_MAX 250000
#define DIFFERENCE_NAMES_MIN 20

extern const struct json_word path_transports[];

/* A point within a staged change, to compare the present with. */
struct baseline {
	uint64_t revision;
	struct settings settings; /* borrowed from the stage */
	size_t position;
};

/* Hosts with the same zones on the same fabric share one. */
struct difference {
	struct vec gained, lost; /* entries */
	struct vec cut_off;	 /* the NQNs to which the host has no path left, from any of its
				    addresses */
	size_t gained_count, lost_count;
	uint64_t hash; /* of the paths; the same on every node */
	struct index_link link;
};

/* Returns whether to go on. */
typedef bool (*difference_visitor)(void *context, const struct affected_host *host,
				   const struct difference *difference);

struct baseline difference_baseline(const struct state *state);
/* Visits each host that gains or loses a path; with a scope below HOSTS_NAMED, only losses count.
 * May yield. */
void difference_each(struct views *views, const struct baseline *since, enum host_scope scope,
		     difference_visitor visit, void *context);
/* The same for HOSTS_NAMED, with lists in which gains never crowd out losses. */
void difference_each_for_person(struct views *views, const struct baseline *since,
				difference_visitor visit, void *context);
/* A new object that names the host, and at most so many subsystems that it is cut off from. */
json_t *difference_describe(const struct affected_host *host, const struct difference *difference,
			    size_t names_max);
