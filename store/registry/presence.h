/*
 * Who is connected to which node. Nodes report in batches, away from the Connect path. An NQN stays
 * present for a grace period after its last connection, so that a failover flips no NCC flag.
 * NCC follows the entity: a host's entry its own address, and a subsystem's whoever speaks for its
 * EID. Hosts that connect without registering are recorded from here, as implicit entries.
 */
#pragma once

#include "store/registry/registry.h"
#include "store/state/nodes.h"

#define PRESENCE_EXPIRED_PER_TICK 1000

enum presence_event {
	PRESENCE_ARRIVED = 1,
	PRESENCE_LEFT = 2,
	PRESENCE_LOST = 3,    /* left, and the grace period has passed already */
	PRESENCE_VISITED = 4, /* came and went between two reports */
};

/* An NQN at one source address. */
struct attendee {
	struct ip ip, dialled;
	uint16_t node_slots;		/* where it is connected */
	bool present;			/* connected, or within the grace period */
	bool registered;		/* has sent a DIM, so needs no implicit entry */
	uint64_t last_seen;		/* on the model's clock */
	uint64_t connected_ms, seen_ms; /* dates, for people; 0 if they are not known */
	struct buf eids; /* those that it has registered subsystems under; with none, it speaks for
			    all */
	uint16_t lost_slots; /* nodes that were lost while it was on them; a hint, and not
				replicated */
	struct index_link by_key, by_nqn, by_ip, while_present;
};

struct presence {
	struct state *state;
	struct registry *registry;
	struct nodes *nodes;
	struct index by_key, by_nqn, by_ip;
	struct index present; /* by NQN */
	/* Changes whenever that node may have lost all of its attendees. Not replicated. */
	uint64_t losses[NODE_SLOTS];
};

struct presence_report {
	enum presence_event event;
	const char *nqn;
	struct ip ip, dialled;
	const uint8_t *hostid; /* set to ask for an implicit entry */
};

/* The key of a host, for this and other indexes. */
struct host_key {
	struct ip ip;
	char nqn[NQN_SIZE];
};

/* The result points into room. ip may be NULL. */
struct key host_key(struct host_key *room, const char *nqn, const struct ip *ip);

static inline const char *attendee_nqn(const struct attendee *attendee)
{
	return index_key(&attendee->by_nqn);
}

struct attendee *presence_find(const struct presence *presence, const char *nqn,
			       const struct ip *ip);
/* Whether reporting a host's visit would add anything; now is on the model's clock. */
bool presence_visit_matters(struct presence *presence, const char *nqn, const struct ip *ip,
			    uint64_t now);

/* A command to which presence_add_report appends. */
struct buf presence_command(uint64_t node);
void presence_add_report(struct buf *command, const struct presence_report *report);
bool presence_apply(struct presence *presence, struct command *command, struct outcome *outcome);

/*
 * For the registration command: its sender is connected, and speaks for itself, and for eid unless
 * that is NULL. afresh says that it has not spoken for any other on that node.
 */
void presence_registering(struct presence *presence, uint64_t node,
			  const struct presence_report *sender, const char *eid, bool afresh);
/* Whether some node has a connection of that NQN. */
bool presence_is_connected(const struct presence *presence, const char *nqn);
/* Removes the implicit entry of that host, if there is one. */
void presence_drop_implicit(struct presence *presence, const char *nqn, const struct ip *ip);
void presence_drop_node(struct presence *presence, uint16_t node_bit, enum presence_event event);
/* The same for PRESENCE_LOST, but it may yield. Call it before a command changes anything else. */
void presence_lose_node(struct presence *presence, uint16_t node_bit);
/* Ends grace periods and ages out hosts. Of too many, it leaves the later ones to the next tick. */
void presence_expire(struct presence *presence);
void presence_load(struct presence *presence);
void presence_free(struct presence *presence);
