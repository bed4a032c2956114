/*
 * What the nodes have said about themselves. Who votes is Raft's business and not recorded here.
 */
#pragma once

#include "store/state/state.h"

#define NODE_SLOTS 16
#define NODE_NAME_SIZE 64
#define NODE_LISTENERS_MAX 64

/* Under the old rule ids_in_blocks, ids 1 to FFEFh are leased in 64 blocks. */
#define CNTLID_BLOCK 1024
#define CNTLID_LAST 0xffef

struct node {
	uint64_t id; /* 0 in a free slot */
	uint64_t cntlid_blocks;
	bool available; /* to own pull DDCs */
	char name[NODE_NAME_SIZE], api[HOST_PORT_TEXT_SIZE + 8], version[32];
	struct endpoint listeners[NODE_LISTENERS_MAX];
	size_t listener_count;
	uint64_t tls_only; /* a bit for each listener */
};

struct nodes {
	struct state *state;
	struct node slots[NODE_SLOTS];
};

bool node_check_name(const char *name, struct error *error);
/* NULL if unknown. */
struct node *nodes_find(struct nodes *nodes, uint64_t id);
size_t nodes_count(const struct nodes *nodes);
/* The node's bit in a set of slots; 0 if it is unknown. */
uint16_t nodes_bit(struct nodes *nodes, uint64_t id);
bool nodes_listen_at(const struct nodes *nodes, const struct endpoint *endpoint);

/* Sent at every start. It also returns the blocks that the node leased beyond its first. */
struct buf nodes_announce_command(const struct node *node);
/*
 * GROW leases one more block. AWAY and BACK say whether the node is available. LOST ends the
 * presence of its hosts, and REMOVE forgets it.
 */
struct buf nodes_command(enum command_type type, struct actor actor, uint64_t id);

bool nodes_apply_announce(struct nodes *nodes, struct command *command, struct outcome *outcome);
/* The node that a command of nodes_command names; or NULL, and the command is refused. */
struct node *nodes_read(struct nodes *nodes, struct command *command, struct outcome *outcome);
bool nodes_grow(struct nodes *nodes, struct node *node, struct outcome *outcome);
void nodes_set_available(struct nodes *nodes, struct node *node, bool available);
void nodes_remove(struct nodes *nodes, struct node *node, struct actor actor);
void nodes_load(struct nodes *nodes);
