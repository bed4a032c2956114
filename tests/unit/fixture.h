/* Guarded servers in libraft's simulator, with a way to hand one a message. */
#pragma once

#include <raft/fixture.h>

#include "cluster/replica/guard.h"

#define SERVERS_MAX 3
#define WRITE_VALUE 0x5752495445ULL

struct server {
	struct guard guard;
	struct raft_fsm fsm;
	struct raft *raft;
	struct raft_io plain;
	raft_io_recv_cb deliver;
	bool has_write; /* it has applied WRITE_VALUE */
	bool failed;
	bool refuse_sends;
	unsigned sent, sent_to_nobody;
};

struct simulation {
	struct raft_fixture fixture;
	struct server servers[SERVERS_MAX];
};

/* There is one at a time. Server i has the id i + 1. */
struct simulation *simulation_start(unsigned count, unsigned parts);
void simulation_end(struct simulation *simulation);
/* Drops, or lets through again, all messages between two servers. */
void simulation_cut(struct simulation *simulation, unsigned a, unsigned b, bool cut);
/* Proposes an entry that holds value. */
void simulation_write(struct server *server, struct raft_apply *request, unsigned long long value,
		      raft_apply_cb done);
/* Hands the server a message from server 2. */
void simulation_tell(struct server *server, struct raft_message message);
/* An AppendEntries with count entries of that term, which follow the first entry of the log. */
void simulation_append(struct server *server, raft_term term, unsigned count, raft_index commit);
/* The same after a later entry, which is of that term too. */
void simulation_append_after(struct server *server, raft_index previous, raft_term term,
			     unsigned count, raft_index commit);
