#include "server/roster/cntlid.h"

/* More are leased when this few are left, so that Connect does not find the node without. */
#define HEADROOM (2UL * CNTLID_BLOCK)

void cntlids_init(struct cntlids *cntlids, struct cluster *cluster)
{
	cntlids->cluster = cluster;
}

static void grown(void *context, const struct outcome *outcome)
{
	((struct cntlids *)context)->growing = false;
}

static void lease_ahead(struct cntlids *cntlids, uint64_t blocks)
{
	struct cluster *cluster = cntlids->cluster;
	size_t owned = (size_t)__builtin_popcountll(blocks) * CNTLID_BLOCK;

	if (cntlids->growing || cntlids->used + HEADROOM < owned ||
	    !nodes_can_grow(&cluster->model.nodes))
		return;
	struct buf command = nodes_command(COMMAND_NODE_GROW, ACTOR_SELF, cluster->dir.id);
	cntlids->growing = true;
	cluster_submit(cluster, &command, grown, cntlids);
}

static bool owns(uint64_t blocks, uint16_t id)
{
	return id != 0 && id <= CNTLID_LAST && (blocks >> (id / CNTLID_BLOCK) & 1);
}

uint16_t cntlids_take(struct cntlids *cntlids, struct session *session)
{
	const struct node *node =
		nodes_find(&cntlids->cluster->model.nodes, cntlids->cluster->dir.id);
	uint64_t blocks = node ? node->cntlid_blocks : 0;

	lease_ahead(cntlids, blocks);
	if (!cntlids->last && blocks)
		while (!owns(blocks, cntlids->last))
			secret_random(&cntlids->last, sizeof(cntlids->last));
	for (size_t tries = 0; tries <= UINT16_MAX; tries++) {
		uint16_t id = ++cntlids->last;

		if (owns(blocks, id) && !cntlids->sessions[id]) {
			cntlids->sessions[id] = session;
			cntlids->used++;
			return id;
		}
	}
	return 0;
}

void cntlids_return(struct cntlids *cntlids, uint16_t id)
{
	cntlids->sessions[id] = NULL;
	cntlids->used--;
}
