/*
 * Who is connected to which node. Nodes report in batches, away from the Connect path. An NQN stays
 * present for a grace period after its last connection, so that a failover flips no NCC flag.
 * Hosts that connect without registering are recorded from here, as implicit entries.
 */
#pragma once

#include "common/index.h"
#include "common/record.h"
#include "store/state/command.h"

struct model;

enum presence_event {
	PRESENCE_ARRIVED = 1,
	PRESENCE_LEFT = 2,
	PRESENCE_LOST = 3,    /* left, and the grace period has passed already */
	PRESENCE_VISITED = 4, /* came and went between two reports */
};

/* An NQN at one source address. */
struct peer {
	struct ip ip, dialled;
	uint16_t node_slots; /* where it is connected */
	bool present;	     /* connected, or within the grace period */
	bool registered;     /* has sent a DIM, so needs no implicit entry */
	uint64_t last_seen;  /* on the model's clock */
	struct index_link by_key, by_nqn, by_ip, while_present;
};

struct presence {
	struct index by_key, by_nqn, by_ip;
	struct index present; /* by NQN */
};

struct presence_report {
	enum presence_event event;
	const char *nqn;
	struct ip ip, dialled;
	const uint8_t *hostid; /* set to ask for an implicit entry */
};

static inline const char *peer_nqn(const struct peer *peer)
{
	return index_key(&peer->by_nqn);
}

struct peer *presence_find(const struct model *model, const char *nqn, const struct ip *ip);
/* Whether reporting a host's visit would add anything; now is on the model's clock. */
bool presence_visit_matters(struct model *model, const char *nqn, const struct ip *ip,
			    uint64_t now);

/* A command to which presence_add_report appends. */
struct buf presence_command(uint64_t node);
void presence_add_report(struct buf *command, const struct presence_report *report);
bool presence_apply(struct model *model, struct command *command, struct outcome *outcome);

/* For the registration command: its sender is connected, and speaks for itself. */
void presence_registering(struct model *model, uint64_t node, const struct presence_report *sender);
/* Removes the implicit entry of that host, if there is one. */
void presence_drop_implicit(struct model *model, const char *nqn, const struct ip *ip);
void presence_drop_node(struct model *model, uint16_t node_bit, enum presence_event event);
/* Ends grace periods and ages out hosts. */
void presence_expire(struct model *model);
void presence_load(struct model *model);
void presence_free(struct model *model);
