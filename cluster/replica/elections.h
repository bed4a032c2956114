/*
 * When a node campaigns, and when it lets others. All followers give a leader up together: when it
 * has been silent for the timeout, or at once when its connections close, as those of a dead
 * process do. They then ask for pre-votes in turns. A wrong guess does no harm, since nothing
 * changes unless a majority has lost the leader too.
 *
 * No time here needs tuning. A round of real votes begins when this node's own vote is stored, is
 * longer on a slow disk, and doubles each time that it brings no leader. The timeout grows for a
 * while after a leader that was given up has spoken again.
 */
#pragma once

#include <raft.h>

#include "common/mem.h"

struct replica;

struct elections {
	raft_id leader; /* 0 if there is none */
	/* The last that this node has followed, also after it has given it up. */
	raft_id last_leader;
	raft_term last_term;
	uint64_t heard_ms, stream_ms; /* from that one: on any link, and on Raft's own */
	uint64_t hung_up_ms;	      /* when its connection closed */
	uint64_t longest_silence_ms;
	uint64_t stretch_ms, stretched_ms; /* the timeout that false alarms have taught, and when */

	uint64_t lost_ms, next_ms; /* since when there is no leader; the next campaign */
	bool asking;		   /* for votes, or pre-votes, and it has not stood back */
	bool disrupts;		   /* at the leader's own wish */
	bool storing;		   /* a vote that it has cast */
	unsigned rounds;	   /* of votes that it has cast since the last leader */
	uint64_t voted_ms, round_ends_ms;
	uint64_t grace_until_ms; /* as a new leader, for the first answers */
};

void elections_init(struct replica *replica);
void elections_advance(struct replica *replica);
/* A request for a vote, an answer to one, or a leader's wish to hand over. */
void elections_receive(struct replica *replica, struct raft_message *message);
/* After each step of the core. */
void elections_follow_core(struct replica *replica);

/* The core has taken a message from the leader of this term. */
void elections_hear_leader(struct replica *replica, raft_id id);
/* Any other sign of life from that node. on_stream: it came where Raft's messages do. */
void elections_hear(struct replica *replica, raft_id id, bool on_stream);
/* The link to that node has just closed. */
void elections_suspect(struct replica *replica, raft_id id);
/* This node has not run for so long, which is nobody's silence. */
void elections_excuse(struct replica *replica, uint64_t ms);
/* For how long a leader may go without a node's answer, and still count on it. */
uint64_t elections_patience_ms(const struct replica *replica);
