/*
 * The consensus thread. It runs libraft and the peer port, and only orders bytes: it knows nothing
 * of the model, so no load on the service thread can cause an election. It is reached by mail.
 */
#pragma once

#include "cluster/consensus/mailbox.h"
#include "cluster/disk/datadir.h"
#include "cluster/peer/protocol.h"
#include "store/sqlite/db.h"

#define MEMBERS_MAX 7

struct consensus_options {
	struct endpoint listen, advertise;
	const char *join; /* resolved only by a node that has yet to join */
	unsigned election_ms;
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
	uint64_t last_index, commit_index, snapshots;
	bool changing; /* a change of membership is not committed yet */
	size_t member_count;
	struct member_status members[MEMBERS_MAX];
};

struct consensus;

/*
 * Loads the log, on the calling thread. The newest snapshot is posted to service. applied_index is
 * how far the node had applied before; a shorter log is refused as damaged.
 */
struct consensus *consensus_open(struct datadir *dir, const struct consensus_options *options,
				 uint64_t applied_index, struct mailbox *service,
				 struct error *error);
/* Whether the log starts from a snapshot. Only before consensus_start. */
bool consensus_has_snapshot(const struct consensus *consensus);
void consensus_start(struct consensus *consensus);
struct mailbox *consensus_mailbox(struct consensus *consensus);
/* The answer to MAIL_PIN. Takes the view; NULL if none could be had. */
void consensus_pinned(struct consensus *consensus, struct db *view);
/* Ends the thread. The log is not closed: a stop is a crash that came at a good moment. */
void consensus_stop(struct consensus *consensus);

/* Offline: makes this node the only member of its cluster. */
bool consensus_recover(struct datadir *dir, const struct consensus_options *options,
		       struct error *error);
