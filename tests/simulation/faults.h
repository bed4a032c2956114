/* One episode: a cluster is built, hurt in overlapping ways, repaired, and checked. */
#pragma once

#include <stdbool.h>

#define FAULTS_PER_EPISODE 50

struct episode {
	const char *dir;
	unsigned guard_parts;
	bool disks_lie;
};

/* Ends the process if a promise is broken. */
void episode_run(const struct episode *given);
