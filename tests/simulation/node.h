/* A machine with the real replica, the real proposals and the real model on it. */
#pragma once

#include "cluster/node/proposals.h"
#include "cluster/replica/replica.h"
#include "store/model.h"
#include "tests/simulation/disk.h"
#include "tests/simulation/world.h"

#define MACHINES 5
#define ELECTION_MS 100

#define EACH_MACHINE(it)                                                                           \
	for (struct machine * (it) = lab.machines; (it) < lab.machines + lab.size; (it)++)

struct machine {
	unsigned number;
	uint64_t id;
	char name[24], address[PEER_ADDRESS_SIZE];
	struct disk disk;
	bool member; /* it has been a voter in a committed configuration */
	bool up, paused, disk_hung;
	bool damaged;	  /* from a flipped bit until it has restarted and healed */
	unsigned disk_ms; /* a job takes from half of this to all of it */
	/* The last entry that the process before took for stored. */
	uint64_t stored_index, stored_term;

	/* The process. run tells it from earlier ones. */
	uint64_t run, flipped_run;
	struct replica replica;
	struct list jobs[LANES];
	bool failed, suspended;

	struct model model;
	struct proposals proposals;
	struct buf outgoing;
	uint64_t route;	   /* changes with the leader */
	uint64_t wrote_ms; /* when the latest of its acknowledged writes was made */
};

struct lab {
	struct machine machines[MACHINES];
	unsigned size, lacks, snapshot_entries, write_percent;
	uint64_t last_id, last_run, last_write;
};

extern struct lab lab;

void machine_start(struct machine *machine);
void machine_crash(struct machine *machine, bool cut_power);
/* What the consensus thread does before it sleeps. */
void machine_end_turn(struct machine *machine);
/* Whom an event is for; NULL if that is an earlier process, or the event must wait. */
struct machine *machine_awaiting(struct event *event);

struct machine *lab_find(uint64_t id);
/* NULL unless one leads that has caught up. With several, that of the highest term. */
struct machine *lab_leader(void);
