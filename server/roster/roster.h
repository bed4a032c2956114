/*
 * Who is connected to this node. It is compared with the replicated presence in batches, and the
 * differences are reported, so a report that gets lost is simply made again.
 */
#pragma once

#include "cluster/cluster.h"

/* An NQN at one address, for as long as it has sessions or something about it is unreported. */
struct visitor {
	struct ip ip, dialled;
	uint8_t hostid[HOSTID_SIZE];
	bool wants_entry; /* it connected as a host and has sent no DIM since */
	bool known;	  /* the replicated presence may have it */
	uint64_t since_ms;
	struct list sessions;
	struct list work;
	struct index_link by_key, by_nqn, by_ip;
};

struct roster {
	struct cluster *cluster;
	struct index by_key, by_nqn, by_ip;
	struct list changed, reporting; /* of visitors */
	struct buf waiting, answering;	/* arrays of askers who want all changes reported */
	uv_timer_t timer;
	uint64_t serving_ms, compared_ms, storm_until_ms;
	uint64_t compared_losses; /* the presence's count of them */
	size_t setup_commands;	  /* of sessions that have not settled; for their owner to count */
	bool in_flight, closed;
};

static inline const char *visitor_nqn(const struct visitor *visitor)
{
	return index_key(&visitor->by_nqn);
}

void roster_init(struct roster *roster, struct cluster *cluster);
/* Whether hosts are arriving by the hundred in a second. */
bool roster_in_storm(const struct roster *roster);
/* Links membership, a node in the session, into the visitor. hostid is NULL for a DDC. */
struct visitor *roster_join(struct roster *roster, struct list *membership, const char *nqn,
			    const struct ip *ip, const struct ip *dialled, const uint8_t *hostid);
void roster_leave(struct roster *roster, struct visitor *visitor, struct list *membership);
/* Has that host compared again, because a command may have changed its replicated presence. */
void roster_review(struct roster *roster, const char *nqn, const struct ip *ip);
/* Once it is closed and every session has ended. A report that is under way frees its own. */
void roster_free(struct roster *roster);
