/* What the consensus thread tells the service thread about the cluster. */
#pragma once

#include "cluster/consensus/thread.h"

/* 0 unless this node is in touch with one. */
uint64_t status_leader(struct consensus *consensus);
/* Once a turn: posts the status if it has changed, or is due. */
void status_publish(struct consensus *consensus);
