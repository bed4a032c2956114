/* Questions in JSON from one node to others, about what is not replicated. Nothing is retried. */
#pragma once

#include "cluster/consensus/mailbox.h"
#include "cluster/peer/protocol.h"

struct cluster;

/* Whom an answer goes to. A handler may keep it and answer later. */
struct asker {
	uint64_t node, ticket;
};

typedef void (*ask_handler)(void *context, struct asker asker, const json_t *question);
/* answers is borrowed: an object by node name, with null for those that did not answer. */
typedef void (*ask_done)(void *context, const json_t *answers);

struct asks {
	struct {
		ask_handler handler;
		void *context;
	} topics[TOPICS];
	struct list open;
	uint64_t last_ticket;
};

void ask_serve(struct cluster *cluster, enum topic topic, ask_handler handler, void *context);
/* Takes answer. */
void ask_answer(struct cluster *cluster, struct asker asker, json_t *answer);
/* Asks one member, or with node 0 all, this one included. question is borrowed and may be NULL. */
void ask_nodes(struct cluster *cluster, uint64_t node, enum topic topic, const json_t *question,
	       uint64_t timeout_ms, ask_done done, void *context);

void ask_init(struct cluster *cluster);
void ask_take_mail(struct cluster *cluster, const struct mail *mail);
void ask_expire(struct cluster *cluster, uint64_t now);
