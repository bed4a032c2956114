/*
 * Controller ids, from this node's lease (store/state/controller_ids.h). They are handed out in
 * rotation from a random start: Linux refuses an id that one of its reconnecting controllers still
 * remembers.
 */
#pragma once

#include "cluster/cluster.h"

struct session;

struct cntlids {
	struct cluster *cluster;
	struct session *sessions[UINT16_MAX + 1];
	struct id_set used;
	/* As of the last cntlids_advance. spare has no id that may be on its way back. */
	struct id_set leased, spare;
	size_t spare_count;
	/* What the last command keeps. That is unsettled until it is known to have been applied. */
	struct id_set kept;
	bool asking, unsettled, may_regain;
	size_t wanted; /* by Connect commands that wait; their owner counts them */
	uint16_t last;
};

void cntlids_init(struct cntlids *cntlids, struct cluster *cluster);
/* After changes to the model, and on a timer: follows the lease, and asks for another if need be.
 */
void cntlids_advance(struct cntlids *cntlids);
/* 0 if none is free just now. */
uint16_t cntlids_take(struct cntlids *cntlids, struct session *session);
/* Whether it is worth waiting for one. */
bool cntlids_expects_more(const struct cntlids *cntlids);
void cntlids_return(struct cntlids *cntlids, uint16_t id);
/* Whether an id in use has gone to another node, while this one was out of touch. */
bool cntlids_is_lost(const struct cntlids *cntlids, uint16_t id);
