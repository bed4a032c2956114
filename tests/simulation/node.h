/* A machine with the real replica and the real model on it, its client, and its links. */
#pragma once

#include "cluster/replica/replica.h"
#include "store/model.h"
#include "tests/simulation/disk.h"

#define MACHINES 5
#define ELECTION_MS 100

struct machine {
	unsigned number;
	uint64_t id;
	struct disk disk;
	bool member; /* it has been in a committed configuration */
	bool up, paused, disk_hung;
	bool damaged; /* from a flipped bit until it has restarted and healed */
	unsigned disk_ms;

	/* The process. run tells it from earlier ones. */
	uint64_t run, flipped_run;
	struct replica replica;
	struct model model;
	struct list jobs[LANES];
	bool failed;
	uint64_t sequence, synced_ms;
	struct buf queue; /* as the leader: items that wait for the next entry */
	struct raft_apply request;
	struct raft_change change;
	struct raft_transfer transfer;
	bool in_flight;
	char address[24];
};

/* From one machine to another. */
struct cable {
	bool cut;
	unsigned delay_ms, bytes_per_ms;
	uint64_t free_ms;
};

struct lab {
	struct machine machines[MACHINES];
	struct cable cables[MACHINES][MACHINES];
	unsigned size, guard_parts, snapshot_entries, write_percent;
	uint64_t last_id, last_run, last_write;
};

extern struct lab lab;

void machine_start(struct machine *machine);
void machine_crash(struct machine *machine, bool cut_power);
/* NULL unless one leads that has caught up. With several, that of the highest term. */
struct machine *lab_leader(void);
/* The connection ends. What is on its way may still arrive, and after what is sent later. */
void cable_reset(unsigned from, unsigned to);
