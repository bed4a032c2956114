#include "cluster/comparison.h"

#include <inttypes.h>

#include "cluster/cluster.h"
#include "common/log.h"
#include "common/metric.h"
#include "common/restart.h"

#define PERIOD_MIN_MS 8192
/* A digest reads the whole state, so this keeps it to a small part of one core. */
#define BYTES_PER_MS 256
#define ASK_MS 1000
#define ASKS 3

enum result {
	EQUAL,
	DIFFERENT
};

static const char *const result_names[] = {"equal", "different"};
METRIC_BY(comparisons, METRIC_COUNTER, "cdcd_replica_comparisons_total",
	  "Comparisons of this node's state with another's.", "result", result_names);

/* A power of two, so that nodes whose files differ in size still meet at the longer period. */
static uint64_t period_ms(const struct cluster *cluster)
{
	uint64_t period = PERIOD_MIN_MS;

	while (period * BYTES_PER_MS < state_file_size(&cluster->model.state.db))
		period *= 2;
	return period;
}

bool comparison_note_entry(struct cluster *cluster, uint64_t clock_before)
{
	uint64_t period = period_ms(cluster);

	cluster->comparison.due =
		life_has_caught_up(cluster->life) && !cluster->comparison.busy &&
		cluster->model.state.counters.clock / period != clock_before / period;
	return cluster->comparison.due;
}

static void take_digest(uv_work_t *work)
{
	struct replica_comparison *it = CONTAINER_OF(work, struct replica_comparison, work);

	snapshot_digest(&it->view, it->next.text);
	db_close(&it->view);
}

static void digest_taken(uv_work_t *work, int status)
{
	struct replica_comparison *it = CONTAINER_OF(work, struct replica_comparison, work);

	if (it->recent[0].index != it->next.index)
		memmove(it->recent + 1, it->recent, (DIGESTS_KEPT - 1) * sizeof(*it->recent));
	it->recent[0] = it->next;
	it->busy = false;
	it->asks_left = ASKS;
}

static void begin_digest(struct cluster *cluster)
{
	struct replica_comparison *it = &cluster->comparison;
	struct error error;

	it->taken_ms = uv_now(cluster->loop);
	it->busy = transactions_pin(cluster, &it->view, &error);
	it->next.index = cluster->model.state.saved.applied_index;
	if (it->busy)
		uv_queue_work(cluster->loop, &it->work, take_digest, digest_taken);
	else
		log_warn("cannot take a digest: %s", error.text);
}

/* A new array of [index, digest], the newest first. */
static json_t *list_digests(const struct replica_comparison *it)
{
	json_t *list = json_array();

	for (size_t i = 0; i < DIGESTS_KEPT && it->recent[i].index; i++)
		json_array_append_new(list, json_pack("[o s]", json_of_u64(it->recent[i].index),
						      it->recent[i].text));
	return list;
}

static uint64_t index_of(const json_t *pair)
{
	return (uint64_t)json_integer_value(json_array_get(pair, 0));
}

static const char *digest_at(const json_t *list, uint64_t index)
{
	for (size_t i = 0; index && i < json_array_size(list); i++)
		if (index_of(json_array_get(list, i)) == index)
			return json_string_value(json_array_get(json_array_get(list, i), 1));
	return NULL;
}

static void note_result(struct cluster *cluster, const struct member_status *peer, uint64_t index,
			enum result result)
{
	uint64_t *differing = cluster->comparison.differing, *vacant = differing;
	bool known = false;

	metric_add(&comparisons, result, 1);
	for (uint64_t *id = differing; id < differing + MEMBERS_MAX; id++) {
		known |= *id == peer->id;
		if (*id == peer->id || !cluster_member(cluster, *id))
			*(vacant = id) = 0;
	}
	if (result == DIFFERENT)
		*vacant = peer->id;
	if (result == DIFFERENT && !known)
		log_error("the state of %s differs from this node's at entry %" PRIu64,
			  peer->address.name, index);
}

/* Returns whether the newest digest was among those compared. */
static bool compare(struct cluster *cluster, const struct member_status *peer, const json_t *theirs)
{
	const struct digest *recent = cluster->comparison.recent;

	for (size_t i = 0; i < DIGESTS_KEPT; i++) {
		const char *other = digest_at(theirs, recent[i].index);

		if (other) {
			note_result(cluster, peer, recent[i].index,
				    strcmp(other, recent[i].text) ? DIFFERENT : EQUAL);
			return i == 0;
		}
	}
	return false;
}

static bool is_outvoted(const struct cluster *cluster, const json_t *answers,
			const struct digest *own)
{
	const char *others[MEMBERS_MAX];
	size_t voters = 0, most = 0;

	for (size_t i = 0; i < cluster->status.member_count; i++)
		if (cluster->status.members[i].voter)
			others[voters++] = digest_at(
				json_object_get(answers, cluster->status.members[i].address.name),
				own->index);
	for (size_t i = 0; i < voters; i++) {
		size_t same = 0;

		for (size_t k = 0; others[i] && strcmp(others[i], own->text) != 0 && k < voters;
		     k++)
			same += others[k] && strcmp(others[i], others[k]) == 0;
		most = MAX_OF(most, same);
	}
	return most > voters / 2;
}

static void answered(void *context, const json_t *answers)
{
	struct cluster *cluster = context;
	struct replica_comparison *it = &cluster->comparison;
	bool all = true;

	for (size_t i = 0; i < cluster->status.member_count; i++) {
		const struct member_status *member = &cluster->status.members[i];

		if (member->id != cluster->dir.id)
			all &= compare(cluster, member,
				       json_object_get(answers, member->address.name));
	}
	it->asks_left = all ? 0 : it->asks_left;
	for (size_t i = 0; i < DIGESTS_KEPT && !life_is_ending(cluster->life); i++)
		if (is_outvoted(cluster, answers, &it->recent[i]))
			restart_process(RESTART_DISTRUST,
					"most nodes have another state at entry %" PRIu64,
					it->recent[i].index);
}

static void asked(void *context, struct asker asker, const json_t *theirs)
{
	struct cluster *cluster = context;
	struct replica_comparison *it = &cluster->comparison;
	const struct member_status *peer = cluster_member(cluster, asker.node);
	uint64_t newest = index_of(json_array_get(theirs, 0));

	if (peer && peer->id != cluster->dir.id)
		compare(cluster, peer, theirs);
	it->wanted |= newest == cluster->model.state.counters.applied_index &&
		      newest != it->recent[0].index && !it->busy;
	query_answer(cluster, asker, list_digests(it));
}

void comparison_advance(struct cluster *cluster)
{
	struct replica_comparison *it = &cluster->comparison;
	uint64_t now = uv_now(cluster->loop), rested = now - it->taken_ms,
		 period = period_ms(cluster);
	bool due = it->due || rested >= period || (it->wanted && rested >= period / 8);

	it->due = false;
	if (!life_has_state(cluster->life) || life_is_ending(cluster->life))
		return;
	/* Opening the file could stop this thread for as long as the disk hangs. */
	if (due && !it->busy && !cluster->status.stalled && !cluster->transactions.in_entry) {
		it->wanted = false;
		begin_digest(cluster);
	}
	if (it->asks_left && now >= it->ask_ms) {
		json_t *own = list_digests(it);

		it->asks_left--;
		it->ask_ms = now + ASK_MS;
		query_nodes(cluster, 0, TOPIC_DIGESTS, own, ASK_MS, answered, cluster);
		json_decref(own);
	}
}

size_t comparison_differing(const struct cluster *cluster)
{
	size_t count = 0;

	for (size_t i = 0; i < MEMBERS_MAX; i++)
		count += cluster_member(cluster, cluster->comparison.differing[i]) != NULL;
	return count;
}

void comparison_init(struct cluster *cluster)
{
	query_serve(cluster, TOPIC_DIGESTS, asked, cluster);
}
