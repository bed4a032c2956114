/*
 * The consensus thread. It runs libraft and the peer port, and only orders bytes: it knows nothing
 * of the model, so no load on the service thread can cause an election. It is reached by mail.
 */
#pragma once

#include "cluster/consensus/mailbox.h"
#include "cluster/disk/datadir.h"
#include "cluster/peer/protocol.h"
#include "cluster/replica/replica.h"

/* The status is posted at least this often, in line with the entries. */
#define STATUS_MS 100
/* A node that joins with the wrong key calls once. The members of a cluster go on calling. */
#define MISDIALS_TO_BELIEVE 3

struct consensus_options {
	struct host_port listen, advertise, join;
	unsigned election_ms;	   /* of a leader's silence, before its followers campaign */
	unsigned snapshot_entries; /* 0: chosen from the size of the state */
};

struct member_status {
	uint64_t id;
	struct peer_address address;
	bool voter;
	bool linked; /* this node can send to it */
	/* Known to the leader only. */
	uint64_t stored_index, silent_ms;
};

struct consensus_status {
	uint64_t leader; /* 0 unless this node is in touch with one */
	uint64_t term;
	uint64_t route; /* changes whenever proposals may have been lost on their way */
	uint64_t posted_ms;
	uint64_t last_index, commit_index, snapshot_index, snapshots;
	uint64_t regressions;	     /* times that a follower had less than it once confirmed */
	uint64_t longest_silence_ms; /* of a leader that then spoke again */
	unsigned misdialled;	     /* calls that were meant for a node of another cluster */
	bool changing;		     /* a change of membership is not committed yet */
	bool behind;		     /* it hears the leader, and cannot keep up */
	bool stalled;		     /* its disk fails or hangs */
	bool healing;		     /* it has lost its log, and does not vote */
	size_t member_count;
	struct member_status members[MEMBERS_MAX];
};

struct consensus;

/*
 * Loads the log, on the calling thread. The newest snapshot, and the entries that are known to be
 * committed, are posted to service.
 */
struct consensus *consensus_open(struct datadir *dir, const struct consensus_options *options,
				 const struct state_summary *last_state, struct mailbox *service,
				 struct error *error);
/* Whether the log starts from a snapshot. Only before consensus_start. */
bool consensus_has_snapshot(const struct consensus *consensus);
void consensus_start(struct consensus *consensus);
struct mailbox *consensus_mailbox(struct consensus *consensus);
/* The answer to MAIL_PIN. Takes the view; NULL if none could be had. */
void consensus_pinned(struct consensus *consensus, struct db *view);
/* Ends the thread. The log is not closed: a stop is a crash that came at a good moment. */
void consensus_stop(struct consensus *consensus);

/* Whether anything of the log can be read. */
bool consensus_can_recover(const struct datadir *dir, struct error *error);
/* Offline: makes this node the only member of its cluster. */
bool consensus_recover(struct datadir *dir, const struct consensus_options *options,
		       struct error *error);
