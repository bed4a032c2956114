/* Whoever runs the cluster: adds every machine, removes one, and brings it back empty. */
#pragma once

#include "tests/simulation/node.h"

struct plan {
	const char *dir; /* of the disks */
	bool disks_lie;
	uint64_t
		members_index; /* of the newest configuration that any node knows to be committed */
	struct machine *leaving;
};

extern struct plan plan;

/* Gives the machine an empty disk and a new id. */
void operator_wipe(struct machine *machine);
/* Lets the time pass, and meanwhile asks the leader for the changes that are due. */
void operator_wait(uint64_t ms);
/* All machines are voters, and no change is under way. */
bool operator_is_idle(void);
