/* A link to every other member, for proposals on their way to the leader and for questions. */
#pragma once

#include "cluster/consensus/thread.h"

struct neighbour *mesh_find(struct consensus *consensus, uint64_t id);
bool mesh_linked(const struct neighbour *neighbour);
/* Follows the configuration, redials, and tells removed nodes that they are. */
void mesh_maintain(struct consensus *consensus);
void mesh_adopt(struct consensus *consensus, struct link *link, const struct hello *hello);
/* Passes on a proposal, question or answer from the service thread. */
void mesh_route(struct consensus *consensus, struct mail *mail);
