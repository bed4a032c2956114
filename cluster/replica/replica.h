/*
 * One member of the Raft cluster: libraft's core, its guard and its log. It has no clock, socket or
 * thread of its own. The consensus thread gives it real ones, and the simulation virtual ones.
 */
#pragma once

#include "cluster/replica/guard.h"
#include "cluster/replica/storage.h"
#include "store/sqlite/state_file.h"

struct replica;

struct replica_host {
	uint64_t (*now_ms)(struct replica *replica);
	uint32_t (*random)(struct replica *replica);
	/* Takes an encoded message, and the image that follows it, if any. It may lose them. */
	void (*send)(struct replica *replica, raft_id to, const char *address, struct buf *head,
		     struct buf *tail);
	void (*post)(struct replica *replica, enum lane lane, struct job *job);
	/* The node must start over; with distrust, without its log. */
	void (*fail)(struct replica *replica, bool distrust, const char *why);
};

enum replica_start {
	START_MEMBER,
	START_JOINING,	/* an empty log is expected */
	START_FOUNDING, /* writes the first entry */
	START_DISTRUST, /* puts the log aside if there are others to heal from */
	START_ROLLBACK, /* the same, although the log says that there are none */
};

struct replica_options {
	const char *data_dir, *address;
	raft_id id;
	enum replica_start start;
	unsigned election_ms, heartbeat_ms;
	struct state_summary last_state; /* counts only for a log without a manifest */
};

struct replica {
	/* Set before replica_open, along with guard.parts and the guard's observers. */
	const struct replica_host *host;
	struct raft_fsm fsm;
	/* For the owner: while set, the node takes no part in Raft. */
	bool held;

	struct raft raft;
	struct raft_io io;
	struct guard guard;
	struct storage storage;
	struct log_contents loaded;
	raft_io_tick_cb tick;
	raft_io_recv_cb receive;
	uint64_t next_tick_ms, contradicted_ms, first_contradicted_ms;
	bool stalled, closing;
	struct list unsent; /* messages that wait for the vote to be stored */
	struct list sent;   /* requests of the library that have yet to hear that they are done */
	struct raft_snapshot *sending;
};

/*
 * Checks and loads the log, and applies what is known to be committed. A damaged log is put aside,
 * and the node heals, unless it holds the last copy. replica must be zeroed but for the above.
 */
bool replica_open(struct replica *replica, const struct replica_options *options,
		  struct error *error);
/* As a crash would. Every job that was posted, or is posted meanwhile, must be done at once. */
void replica_begin_close(struct replica *replica);
void replica_close(struct replica *replica);

/* After every event, and at least every 10 ms: runs the timers, and starts the disk's work. */
void replica_advance(struct replica *replica);
/* Takes what the message owns. */
void replica_receive(struct replica *replica, struct raft_message *message);

static inline bool replica_is_healing(const struct replica *replica)
{
	return replica->guard.abstaining;
}

/* Call it once this node has applied a command that it proposed after it started. */
void replica_healed(struct replica *replica);
