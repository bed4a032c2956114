/*
 * Makes libraft 0.15 safe. That version can lose acknowledged writes, and has other departures from
 * the Raft paper. All of them can be corrected from outside, by standing between the library and
 * its table of I/O functions. tests/unit/test_guard.c shows each fault with its part turned off.
 */
#pragma once

#include "cluster/consensus/libraft.h"

enum guard_part {
	/*
	 * A follower answers a heartbeat with its last stored index, though its tail may be left
	 * from an older term. The leader counts that as a copy of its own new entry, and commits
	 * what only it has. So a reply names no more than was compared with this term's leader.
	 */
	GUARD_ACKNOWLEDGE = 1 << 0,
	/* A follower would commit such a tail, too. It commits no further than the message goes. */
	GUARD_COMMIT_CAP = 1 << 1,
	/* The commit index of a former leader with a slow disk would move backwards. */
	GUARD_COMMIT_FLOOR = 1 << 2,
	/* A new leader appends no entry of its term, so it cannot know what is committed. */
	GUARD_BARRIER = 1 << 3,
	/* It would also commit older entries by counting copies (Raft paper, figure 8). */
	GUARD_OLD_TERMS = 1 << 4,
	/* A reply after a slow disk write goes to the leader even if there is none by then. */
	GUARD_LATE_REPLY = 1 << 5,
	/*
	 * A sole voter leads again after a restart without a new term. It could then write a second
	 * entry with the index and term of one that a joining node has and it never stored.
	 */
	GUARD_SOLE_TERM = 1 << 6,
	/* A follower would campaign with entries, or a snapshot, that are not on its disk yet. */
	GUARD_CAMPAIGN = 1 << 7,
	/* A leader that hands over would vote for its successor even after voting for another. */
	GUARD_ONE_VOTE = 1 << 8,
	GUARD_ALL = (1 << 9) - 1,
};

/* Versions that have a version macro mend the rest themselves. */
#ifdef RAFT_VERSION_NUMBER
#define GUARD_NEEDED (GUARD_ACKNOWLEDGE | GUARD_COMMIT_CAP | GUARD_BARRIER | GUARD_SOLE_TERM)
#else
#define GUARD_NEEDED GUARD_ALL
#endif

struct guard {
	/* Set before guard_install. */
	unsigned parts;
	/* Sees each message before the library does. May be NULL. */
	void (*observe)(struct guard *guard, const struct raft_message *message);
	/* The library misbehaves after a failed write, so this must not return in production. */
	void (*fail)(struct guard *guard, const char *why);

	/* While set, time stands still for the library. */
	bool paused;

	struct raft *raft;
	struct raft_io inner;
	raft_io_tick_cb tick;
	raft_io_recv_cb receive;
	struct {
		bool active;
		raft_term term;
		raft_index reach; /* how far the message vouches for the leader's log */
	} incoming;
	raft_term compared_term;
	raft_index compared;
	struct raft_barrier barrier;
	enum {
		GUARD_NOT_LEADER,
		GUARD_ELECTED,
		GUARD_ESTABLISHED
	} leadership;
};

/* Call between raft_init and raft_start. Takes over raft->data. */
void guard_install(struct guard *guard, struct raft *raft);
/* Leader, and with everything from earlier terms applied. */
bool guard_leading(const struct guard *guard);
/* Runs the library's timers now. */
void guard_tick(struct guard *guard);
