/* The part of the guard that corrects, holds back or drops a message before the library sees it. */
#pragma once

#include "cluster/replica/guard.h"

/* Takes what the message owns. */
void guard_deliver(struct guard *guard, struct raft_message *message);
/* A snapshot that was held back, if the library can take it now. */
void guard_deliver_deferred(struct guard *guard);
void guard_forget_deferred(struct guard *guard);
