#include "server/roster/cntlid.h"

void cntlids_init(struct cntlids *cntlids, struct cluster *cluster)
{
	cntlids->cluster = cluster;
	secret_random(&cntlids->last, sizeof(cntlids->last));
}

static const struct controller_ids *all_of(const struct cntlids *cntlids)
{
	return &cntlids->cluster->model.controller_ids;
}

static void count_spare(struct cntlids *cntlids)
{
	for (size_t i = 0; i < ID_SET_WORDS; i++)
		cntlids->spare.words[i] =
			cntlids->leased.words[i] & ~cntlids->used.words[i] &
			(cntlids->unsettled ? cntlids->kept.words[i] : UINT64_MAX);
	cntlids->spare_count = id_set_count(&cntlids->spare);
}

static void follow_lease(struct cntlids *cntlids)
{
	static const struct id_set none;
	const struct lease *lease = controller_ids_of(all_of(cntlids), cntlids->cluster->dir.id);
	const struct id_set *ids = lease ? &lease->ids : &none;

	if (memcmp(ids, &cntlids->leased, sizeof(*ids)) == 0)
		return;
	cntlids->leased = *ids;
	cntlids->may_regain = true;
	count_spare(cntlids);
}

static void answered(void *context, const struct outcome *outcome)
{
	struct cntlids *cntlids = context;

	cntlids->asking = false;
	cntlids->unsettled &= outcome->code == OUTCOME_UNAVAILABLE;
	follow_lease(cntlids);
	count_spare(cntlids);
}

static void ask(struct cntlids *cntlids, struct buf command)
{
	cntlids->asking = true;
	cluster_submit(cntlids->cluster, &command, answered, cntlids);
}

static void ask_for_spare(struct cntlids *cntlids, size_t count)
{
	size_t staying = MIN_OF(count, cntlids->spare_count);

	cntlids->kept = cntlids->used;
	id_set_move(&cntlids->kept, &cntlids->spare, cntlids->last, staying);
	cntlids->unsettled = true;
	count_spare(cntlids);
	ask(cntlids,
	    controller_ids_command(cntlids->cluster->dir.id, &cntlids->kept, count - staying));
}

/* Whether ids in use were taken from this node, and no other has them yet. */
static bool can_regain(struct cntlids *cntlids)
{
	bool any = false;

	for (size_t i = 0; cntlids->may_regain && i < ID_SET_WORDS; i++)
		any |= (cntlids->used.words[i] & all_of(cntlids)->unleased.words[i]) != 0;
	return cntlids->may_regain = any;
}

void cntlids_advance(struct cntlids *cntlids)
{
	struct cluster *cluster = cntlids->cluster;
	const struct controller_ids *all = all_of(cntlids);

	follow_lease(cntlids);
	if (cntlids->asking || !cluster_ready(cluster) || !controller_ids_of(all, cluster->dir.id))
		return;

	size_t spare = cntlids->spare_count;
	size_t share =
		cntlids->wanted + controller_ids_share(all, spare - MIN_OF(spare, cntlids->wanted));
	bool lacks = spare < cntlids->wanted || 2 * spare < share;
	if ((lacks && all->unleased_count) || spare > 2 * share || cntlids->unsettled ||
	    can_regain(cntlids))
		ask_for_spare(cntlids, share);
}

uint16_t cntlids_take(struct cntlids *cntlids, struct session *session)
{
	if (!cntlids->spare_count)
		cntlids_advance(cntlids);
	if (!cntlids->spare_count)
		return 0;

	uint16_t id = cntlids->last = id_set_next(&cntlids->spare, cntlids->last);
	id_set_put(&cntlids->spare, id, false);
	id_set_put(&cntlids->used, id, true);
	cntlids->spare_count--;
	cntlids->sessions[id] = session;
	return id;
}

bool cntlids_expects_more(const struct cntlids *cntlids)
{
	return cluster_ready(cntlids->cluster) &&
	       (cntlids->asking || all_of(cntlids)->unleased_count);
}

void cntlids_return(struct cntlids *cntlids, uint16_t id)
{
	cntlids->sessions[id] = NULL;
	id_set_put(&cntlids->used, id, false);
	if (id_set_has(&cntlids->leased, id) &&
	    (!cntlids->unsettled || id_set_has(&cntlids->kept, id))) {
		id_set_put(&cntlids->spare, id, true);
		cntlids->spare_count++;
	}
}

bool cntlids_is_lost(const struct cntlids *cntlids, uint16_t id)
{
	return !id_set_has(&cntlids->leased, id) && !id_set_has(&all_of(cntlids)->unleased, id);
}
