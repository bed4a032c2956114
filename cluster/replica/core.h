/*
 * libraft, through raft_step alone. It decides what is safe: whether logs match, who gets a vote,
 * who has won, and what is committed. When to campaign, and how much to send, is decided outside.
 * So its clock stands still but for core_time_out, and it is started afresh for each campaign, with
 * the configuration that the log has: the one that it keeps up itself goes wrong when a change
 * comes in the middle of a batch, or is overwritten.
 */
#pragma once

#include "cluster/replica/memory_log.h"

struct core {
	struct raft raft;
	raft_time now;
	raft_index base; /* it has forgotten the entries up to here, which are committed */
};

/* Who a node is, and what it has promised. */
struct voter {
	raft_id id;
	const char *address;
	raft_term term;
	raft_id vote;
};

/*
 * All of the log must be stored, and base committed. Without members it can only follow. A sole
 * voter leads at once, in the term that it is given.
 */
struct raft_update core_open(struct core *core, const struct voter *self,
			     const struct memory_log *log, raft_index base,
			     const struct raft_configuration *members);
void core_close(struct core *core);

/* An update borrows from the core until its next step. */
struct raft_update core_step(struct core *core, struct raft_event event);
struct raft_update core_receive(struct core *core, struct raft_message *message);
/* Lets so much time pass that its timer runs out. */
struct raft_update core_time_out(struct core *core);
/* Lets it forget the entries up to index, which is committed. */
void core_forget(struct core *core, raft_index index);

/*
 * The answer of a voter with that log to a request, and its promises after that. It is asked of a
 * core of its own, since the running one refuses while it names a leader, however long that has
 * been dead, and while it has yet to learn of its own promotion, though a leader may depend on its
 * vote.
 */
struct raft_request_vote_result core_vote(struct voter *self, const struct memory_log *log,
					  struct raft_message request);
