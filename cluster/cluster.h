/*
 * The cluster as the service thread sees it: a local copy of the model that follows the log, and
 * the means to change it. Everything here is for that thread only. No callback runs before the call
 * that asked for it returns, and each runs exactly once.
 */
#pragma once

#include "cluster/comparison.h"
#include "cluster/consensus/consensus.h"
#include "cluster/lookahead.h"
#include "cluster/node/life.h"
#include "cluster/node/proposals.h"
#include "cluster/query.h"
#include "cluster/questions.h"
#include "cluster/replay.h"
#include "cluster/transactions.h"
#include "store/access/tokens.h"
#include "store/model.h"

struct cluster_options {
	struct datadir_options dir;
	struct consensus_options consensus;
	struct node self;	       /* its listeners and API address; the rest is filled in */
	uint64_t stale_limit_ms;       /* 0: serve the last state for ever */
	uint64_t serve_alone_after_ms; /* 0: never */
	uint64_t min_free_bytes;
};

/* Runs after each batch of changes, a restored snapshot, or a change of leader. */
struct cluster_watch {
	void (*changed)(struct cluster_watch *watch);
	struct list entry;
};

enum disk_level {
	DISK_OK,
	DISK_LOW,
	DISK_CRITICAL
};

struct cluster {
	/* For others to read. */
	uv_loop_t *loop;
	struct model model;
	struct datadir dir;
	struct consensus_status status;
	char state_path[PATH_MAX];
	enum life life;
	enum disk_level disk;
	/* For the NVMe listener to set: its count of connections, which goes into the node's
	 * status. */
	const size_t *connections;
	uint64_t certificate_expires_ms; /* the same, for the REST interface; 0 without TLS */

	struct cluster_options options;
	struct consensus *consensus;
	struct mailbox mailbox;
	struct list watches;
	stamps_observer observer;
	void *observer_context;
	repeats_renderer renderer;
	void *renderer_context;
	uint64_t applied_ms; /* when the model's clock last moved */
	struct queries queries;
	struct replica_comparison comparison;
	struct transactions transactions;
	struct fiber fiber; /* for entries that may take long */
	struct questions questions;
	struct replay replay;
	struct lookahead lookahead;
	struct mail *long_entry; /* the one that it applies */
	bool changed;		 /* since the watches last ran */

	struct proposals proposals;
	struct {
		struct buf items; /* of this turn of the loop */
		uv_prepare_t flush;
	} outgoing;

	struct {
		/* They wait for the next barrier, for the one under way, and for their turn. */
		struct list unsent, barred, cleared, failed;
		bool barrier_sent;
	} reads;

	struct {
		uv_timer_t timer, pulse;
		bool busy, syncing, synced, announced, healed, resetting_token;
		proposal_done done;
		uint64_t started_ms, ready_ms, leading_ms, settled_ms, disk_ms;
		double last_pulse;
		uint16_t declared_lost;
	} maintenance;

	struct {
		unsigned told_level;
		bool asking;
	} upgrade;
};

/* Starts the consensus thread. cluster must stay where it is, and keeps a copy of options. */
bool cluster_open(struct cluster *cluster, uv_loop_t *loop, const struct cluster_options *options,
		  struct error *error);
/* Fails whatever is pending and stops the consensus thread. */
void cluster_close(struct cluster *cluster);
/* Offline: turns the node into a cluster of one, with a new key that locks the old nodes out. */
bool cluster_recover(const struct cluster_options *options, struct error *error);

/*
 * Takes command. done, unless NULL, runs once this node has applied it, or fails within 5 s of the
 * last progress. A later command may overtake it.
 */
void cluster_submit(struct cluster *cluster, struct buf *command, proposal_done done,
		    void *context);
/*
 * The same for a registration, which in a storm waits its turn. If long work holds it up, assured
 * runs before done, as soon as it is committed and certain to succeed.
 */
void cluster_register(struct cluster *cluster, struct buf *command, proposal_assured assured,
		      proposal_done done, void *context);
/* done runs once the model holds every write that was acknowledged anywhere before this call. */
void cluster_read(struct cluster *cluster, proposal_done done, void *context);
/* Whether an entry is being applied in slices, or a question has the model. Mail then waits. */
bool cluster_is_busy(const struct cluster *cluster);
/* Whether no command or read is waiting. */
bool cluster_idle(const struct cluster *cluster);

void cluster_watch(struct cluster *cluster, struct cluster_watch *watch);
void cluster_observe_views(struct cluster *cluster, stamps_observer observer, void *context);
void cluster_render_answers(struct cluster *cluster, repeats_renderer renderer, void *context);

/* Caught up, in touch with a leader, and keeping up with it. */
bool cluster_ready(const struct cluster *cluster);
/* Whether hosts may be given pages. */
bool cluster_serving(const struct cluster *cluster);
bool cluster_leading(const struct cluster *cluster);
/* The model's clock, carried forward to this moment. */
uint64_t cluster_clock(const struct cluster *cluster);
/* That, and this node's date. */
struct instant cluster_instant(const struct cluster *cluster);
/* The loop's time, less what this node is behind with its mail. Deadlines for the log go by it. */
uint64_t cluster_read_up_to(const struct cluster *cluster);
const struct member_status *cluster_member(const struct cluster *cluster, uint64_t id);
