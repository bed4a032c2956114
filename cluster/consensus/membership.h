/*
 * The leader's side of joining, removing and handing over. Each takes several steps. A request
 * starts the next one and gets a verdict, and its sender asks again until that is final, so a
 * change of leader midway loses nothing.
 */
#pragma once

#include "cluster/consensus/thread.h"

/* Answers on a join link. */
void membership_admit(struct consensus *consensus, struct link *link, const struct hello *hello);
/* Answers TOPIC_TRANSFER or TOPIC_REMOVE, whose JSON is {"name"}, with {"verdict", "detail"}. */
void membership_answer(struct consensus *consensus, struct reader question, struct buf *reply);
/* Once a turn: hands over as soon as the successor has stored everything. */
void membership_pump(struct consensus *consensus);
