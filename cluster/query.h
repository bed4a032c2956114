/* Questions in JSON from one node to others, about what is not replicated. Nothing is retried. */
#pragma once

#include "cluster/consensus/mailbox.h"
#include "cluster/peer/protocol.h"

struct cluster;

/* Whom an answer goes to. A handler may keep it and answer later. */
struct asker {
	uint64_t node, ticket;
};

typedef void (*query_handler)(void *context, struct asker asker, const json_t *question);
/* answers is borrowed: an object by node name, with null for those that did not answer. */
typedef void (*query_done)(void *context, const json_t *answers);

struct queries {
	struct {
		query_handler handler;
		void *context;
	} topics[TOPICS];
	struct list open;
	uint64_t last_ticket;
};

void query_serve(struct cluster *cluster, enum topic topic, query_handler handler, void *context);
/* Takes answer. */
void query_answer(struct cluster *cluster, struct asker asker, json_t *answer);
/* Asks one member, or with node 0 all, this one included. question is borrowed and may be NULL. */
void query_nodes(struct cluster *cluster, uint64_t node, enum topic topic, const json_t *question,
		 uint64_t timeout_ms, query_done done, void *context);

void query_init(struct cluster *cluster);
void query_take_mail(struct cluster *cluster, const struct mail *mail);
/* What that node was asked will not be answered. */
void query_lose_link(struct cluster *cluster, uint64_t id);
void query_expire(struct cluster *cluster, uint64_t now);
