/* A new node's side of joining: it asks a member until the leader says that it votes. */
#pragma once

#include "cluster/consensus/thread.h"

/* On every tick of the thread's timer. Posts MAIL_JOINED; ends the process if refused. */
void join_advance(struct consensus *consensus);
