/*
 * Makes libraft 0.15 safe. That version can lose acknowledged writes, and has other departures from
 * the Raft paper. All of them can be corrected from outside, by standing between the library and
 * its table of I/O functions. tests/unit/test_guard.c shows each fault with its part turned off.
 */
#pragma once

#include "cluster/replica/configuration.h"
#include "cluster/replica/flow.h"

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
	/* See configuration.h. */
	GUARD_CONFIGURATION = 1 << 9,
	/* A node that has yet to learn of its promotion would refuse a vote that a leader needs. */
	GUARD_EARLY_VOTE = 1 << 10,
	/* A follower would acknowledge a snapshot, and keep a conflicting entry in its place. */
	GUARD_SNAPSHOT = 1 << 11,
	/* It would count entries as stored when the write of those that they replaced ends. */
	GUARD_OVERWRITE = 1 << 12,
	/* A node that has lost entries would help a leader that lacks them. */
	GUARD_ABSTAIN = 1 << 13,
	/* See flow.h. */
	GUARD_FLOW = 1 << 14,
	/*
	 * A follower would apply what is committed only after it has stored the entries that came
	 * with that news. So it is given the news first, and repeats no reply for it.
	 */
	GUARD_COMMIT_NEWS = 1 << 15,
	GUARD_ALL = (1 << 16) - 1,
};

struct guard {
	/* Set before guard_install. */
	unsigned parts;
	/* Sees each message before the library does. May be NULL. */
	void (*observe)(struct guard *guard, const struct raft_message *message);
	/* The same for each that leaves. */
	void (*observe_sent)(struct guard *guard, const struct raft_message *message);
	/* The library misbehaves after a failed write, so this must not return in production. */
	void (*fail)(struct guard *guard, const char *why);
	/* What an earlier run knew to be committed. It is applied at the start. */
	raft_index known_commit;

	/* While set, time stands still for the library and it gets no messages. */
	bool paused;
	/*
	 * While set, the node neither campaigns nor votes; except for partner, the only other
	 * voter, which has every committed entry.
	 */
	bool abstaining;
	raft_id partner;
	/* Set when a leader contradicts a committed entry. Its message is dropped. */
	bool contradicted;

	struct raft *raft;
	struct raft_io inner;
	raft_io_tick_cb tick;
	raft_io_recv_cb receive;
	struct configurations configurations;
	struct flow flow;
	struct {
		bool active;
		raft_term term;
		raft_index reach; /* how far the message vouches for the leader's log */
		raft_term snapshot_term;
		raft_index commit_before;
	} incoming;
	struct raft_append_entries_result last_reply;
	/* A snapshot that came at a moment when the library would have dropped it. */
	struct raft_message deferred;
	raft_term compared_term, written_term;
	raft_index compared;
	raft_time reassured_ms;
	struct raft_io_snapshot_put put;
	raft_io_snapshot_put_cb put_done;
	struct raft_barrier barrier;
	enum {
		GUARD_NOT_LEADER,
		GUARD_ELECTED,
		GUARD_ESTABLISHED
	} leadership;
};

/* Call between raft_init and raft_start. Takes over raft->data. */
void guard_install(struct guard *guard, struct raft *raft);
void guard_free(struct guard *guard);
/* Call it after calling the library directly. */
void guard_settle(struct guard *guard);
/* Leader, and with everything from earlier terms applied. */
bool guard_leading(const struct guard *guard);
/* Runs the library's timers now. */
void guard_tick(struct guard *guard);
/* Part of a long message has come. On a slow link that must count as a heartbeat, both ways. */
void guard_message_arriving(struct guard *guard, raft_id id, const char *address);
/* Sends a message that owns no memory. */
void guard_send(struct guard *guard, const struct raft_message *message);

static inline bool guard_has(const struct guard *guard, enum guard_part part)
{
	return guard->parts & part;
}

static inline bool guard_abstains(const struct guard *guard)
{
	return guard_has(guard, GUARD_ABSTAIN) && guard->abstaining;
}

static inline bool guard_may_campaign(const struct guard *guard)
{
	return !guard_abstains(guard) &&
	       !(guard_has(guard, GUARD_CAMPAIGN) && libraft_is_writing(guard->raft));
}
