/* What a node does with a leader's entries and snapshots, before and after the core has its say. */
#pragma once

#include "cluster/disk/snapshot_file.h"
#include "cluster/peer/raft_wire.h"

struct replica;

struct follower {
	bool installing;
	/* A snapshot that came while another was being written. It owns its sender's address. */
	struct raft_message deferred;
	struct raft_append_entries_result last_reply;
	raft_index leader_commit;
	uint64_t reassured_ms, contradicted_ms, first_contradicted_ms;
};

/* Takes what the message owns. */
void follower_receive(struct replica *replica, struct raft_message *message);
void follower_message_arriving(struct replica *replica, raft_id id, const char *address);
/* Sends the answer to a leader that a step of the core has made, if any. */
void follower_reply(struct replica *replica, const struct raft_update *update);
/* The leader's snapshot is on the disk. Takes its image. */
void follower_installed(struct replica *replica, struct stored_snapshot *snapshot);
void follower_advance(struct replica *replica);
void follower_free(struct follower *follower);
