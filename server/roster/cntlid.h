/*
 * Controller ids, from the blocks that this node has leased. They are handed out in rotation from a
 * random start: Linux refuses an id that one of its reconnecting controllers still remembers.
 */
#pragma once

#include "cluster/cluster.h"

struct session;

struct cntlids {
	struct cluster *cluster;
	struct session *sessions[UINT16_MAX + 1];
	size_t used;
	uint16_t last;
	bool growing;
};

void cntlids_init(struct cntlids *cntlids, struct cluster *cluster);
/* 0 if none is free just now. */
uint16_t cntlids_take(struct cntlids *cntlids, struct session *session);
void cntlids_return(struct cntlids *cntlids, uint16_t id);
