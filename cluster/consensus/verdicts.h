/* Requests to join, to remove a node and to hand over, between their links and
 * cluster/replica/membership.h. */
#pragma once

#include "cluster/consensus/thread.h"

/* Answers on a join link. */
void verdicts_for_joiner(struct consensus *consensus, struct link *link, const struct hello *hello);
/* Answers TOPIC_TRANSFER or TOPIC_REMOVE, whose JSON is {"name"}, with {"verdict", "detail"}. */
void verdicts_for_member(struct consensus *consensus, struct reader question, struct buf *reply);
