/*
 * One member of the Raft cluster: libraft's core, the log, and the modules of this folder around
 * them. It has no clock, socket or thread of its own. The consensus thread gives it real ones, and
 * the simulation virtual ones.
 */
#pragma once

#include "cluster/replica/commits.h"
#include "cluster/replica/core.h"
#include "cluster/replica/elections.h"
#include "cluster/replica/flow.h"
#include "cluster/replica/follower.h"
#include "cluster/replica/membership.h"
#include "cluster/replica/storage.h"
#include "store/sqlite/state_file.h"

/* replica_advance is called at least this often. */
#define REPLICA_TICK_MS 10

/* None of these may call back into the replica. */
struct replica_host {
	uint64_t (*now_ms)(struct replica *replica);
	uint64_t (*wall_ms)(struct replica *replica);
	uint32_t (*random)(struct replica *replica);
	/* Takes an encoded message, and the image that follows it, if any. It may lose them. */
	void (*send)(struct replica *replica, raft_id to, const char *address, struct buf *head,
		     struct buf *tail);
	/* Whether this node has a connection to that one, as far as it knows. */
	bool (*is_linked)(struct replica *replica, raft_id id);
	void (*post)(struct replica *replica, enum lane lane, struct job *job);
	/* A committed batch, once it is stored here. */
	void (*apply)(struct replica *replica, raft_index index, struct reader batch);
	/* Takes the image of a snapshot, which replaces the state. */
	void (*restore)(struct replica *replica, struct buf *image);
	/* The end of replica_store_snapshot. */
	void (*snapshot_ended)(struct replica *replica, bool stored);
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

/* The simulation turns each of these off, to show that it notices. */
enum cure {
	CURE_ABSTAIN = 1 << 0,	   /* a node that has lost entries does not vote */
	CURE_EARLY_VOTE = 1 << 1,  /* a node votes before it has learned of its promotion */
	CURE_HIGHER_TERM = 1 << 2, /* a refused pre-vote has the refuser's term */
	CURE_ROUND_TIME = 1 << 3,  /* a round of voting is as long as disks and links need */
};

struct replica_options {
	const char *data_dir, *address; /* address is borrowed while the replica is open */
	raft_id id;
	enum replica_start start;
	unsigned election_ms;		 /* of a leader's silence, before its followers campaign */
	struct state_summary last_state; /* counts only for a log without a manifest */
	unsigned lacks;			 /* of enum cure */
};

struct replica {
	/* For the owner. While held is set, the node takes no part in Raft. */
	const struct replica_host *host;
	bool held;

	struct replica_options options;
	struct core core;
	struct memory_log log;
	struct storage storage;
	/* applied is at most either of the others. stored is 0 while a leader's snapshot is
	 * written. */
	raft_index stored, committed, applied;
	raft_index applied_members_index;
	uint64_t now_ms;
	bool stalled; /* by its disk */
	bool paused;  /* it is held or stalled */
	bool closing, storing_snapshot;
	struct list unsent; /* messages that wait for the vote to be stored */

	struct elections elections;
	struct follower follower;
	struct flow flow;
	struct commits commits;
	struct membership membership;
};

/*
 * Checks and loads the log, and applies what is known to be committed. A damaged log is put aside,
 * and the node heals, unless it holds the last copy. replica must be zeroed but for its host.
 */
bool replica_open(struct replica *replica, const struct replica_options *options,
		  struct error *error);
/* As a crash would. Every job that was posted, or is posted meanwhile, must be done at once. */
void replica_begin_close(struct replica *replica);
void replica_close(struct replica *replica);

/* After every event, and on a timer: runs the timers, sends, and starts the disk's work. */
void replica_advance(struct replica *replica);
/* Takes what the message owns. */
void replica_receive(struct replica *replica, struct raft_message *message);
/* Part of a long message has come. On a slow link that must count as a heartbeat, both ways. */
void replica_message_arriving(struct replica *replica, raft_id id, const char *address);
/* Call it once this node has applied a command that it proposed after it started. */
void replica_healed(struct replica *replica);
/* Takes the image of the state after that entry, and keeps so many entries before it. One at a
 * time. */
void replica_store_snapshot(struct replica *replica, raft_index index, struct buf *image,
			    unsigned trailing);

/* The rest is for the modules of this folder too. */

/* Acts on a step of the core, but for its messages. */
void replica_take(struct replica *replica, const struct raft_update *update);
/* Starts the core afresh, for a campaign. */
struct raft_update replica_restart_core(struct replica *replica);
/* As the leader. Borrows the data, whose length is a multiple of 8. */
void replica_submit(struct replica *replica, enum raft_entry_type type, struct reader data);
/* Borrows the message. Takes image, which is NULL but for a snapshot. */
void replica_send(struct replica *replica, const struct raft_message *message, struct buf *image);

static inline raft_id replica_id(const struct replica *replica)
{
	return replica->options.id;
}

static inline raft_term replica_term(const struct replica *replica)
{
	return replica->storage.promises.term;
}

/* Whom this node takes for the leader, or 0. */
static inline raft_id replica_leader(const struct replica *replica)
{
	return replica->elections.leader;
}

static inline bool replica_leads(const struct replica *replica)
{
	return replica_leader(replica) == replica_id(replica);
}

/* It leads, and has applied everything from earlier terms. */
static inline bool replica_is_established(const struct replica *replica)
{
	return replica_leads(replica) &&
	       memory_log_term(&replica->log, replica->applied) == replica_term(replica);
}

static inline bool replica_is_healing(const struct replica *replica)
{
	return replica->storage.promises.health != LOG_SOUND;
}

/* Whether the latest change of membership has yet to be committed. */
static inline bool replica_is_changing(const struct replica *replica)
{
	return replica->log.members_index > replica->applied_members_index;
}

static inline bool replica_has(const struct replica *replica, enum cure cure)
{
	return !(replica->options.lacks & cure);
}

/* For all that is not a leader's silence, where haste gains nothing. */
static inline unsigned replica_patience_ms(unsigned election_ms)
{
	return MAX_OF(election_ms, 250);
}
