/* One episode: a cluster is built, hurt in overlapping ways, repaired, and checked. */
#pragma once

#include "common/mem.h"

#define FAULTS_PER_EPISODE 50

struct episode {
	const char *dir;
	unsigned lacks; /* of enum cure */
	bool disks_lie;
};

struct progress {
	uint64_t majorities; /* that were left to themselves, and wrote */
	uint64_t longest_ms; /* that one of them took */
};

/* Ends the process if a promise is broken. Adds to progress. */
void episode_run(const struct episode *episode, struct progress *progress);
