/*
 * Which hosts may still hold the page of a node that is gone. nvme-stas connects to every node,
 * keeps the last page of each, and uses all of them, so a lost node's page keeps subsystems that
 * the others have dropped. A host that had one connection and failed over has no such page: the two
 * are told apart by whether the other node was still answering when the host connected to this one.
 */
#pragma once

#include "server/roster/roster.h"

struct lost_nodes {
	struct cluster *cluster;
	bool probing;
	uint64_t probe_ms, probe_revision;
	struct last_sign {
		uint64_t id;
		char name[NODE_NAME_SIZE];
		uint64_t ms, revision; /* when the last probe that it answered was sent */
		bool silent;
	} slots[NODE_SLOTS];
};

/* Call it often. Asks the other nodes for a sign of life if the state has changed since they last
 * gave one. */
void lost_nodes_probe(struct lost_nodes *lost);
/* A new array with the names of those whose page for the visitor is older than genctr, or NULL. */
json_t *lost_nodes_of(const struct lost_nodes *lost, const struct visitor *visitor,
		      uint64_t genctr);
