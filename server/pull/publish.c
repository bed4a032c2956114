/* Has the cluster take a log that was read whole, if it differs from the published entries. */
#include "common/clock.h"
#include "common/metric.h"
#include "server/pull/jobs.h"
#include "store/registry/pulled.h"
#include "store/registry/referrals.h"

METRIC(pulls, METRIC_COUNTER, "cdcd_pulls_total", "Logs that were read whole from a DDC.");

struct difference {
	size_t added, changed, missing;
};

static const struct entry *published(const struct registry *registry, uint64_t ddc,
				     const struct record *record)
{
	for (struct index_link *link = registry_at_path(registry, record); link;
	     link = link->next) {
		const struct entry *entry = link->item;

		if (entry->ddc == ddc && record_is_twin(entry->record, record))
			return entry;
	}
	return NULL;
}

static int order_by_id(const void *a, const void *b)
{
	return ORDER_OF(((const struct entry *)a)->id, ((const struct entry *)b)->id);
}

/* Frees entries. */
static size_t count_distinct(struct vec *entries)
{
	vec_sort_unique(entries, order_by_id);
	size_t count = entries->len;
	vec_free(entries);
	return count;
}

/* The order of the log does not count. The registry keeps one of several twins: any will do. */
static struct difference compare(const struct puller *puller)
{
	const struct registry *registry = &puller_model(puller)->registry;
	struct reader in = reader_of_buf(&puller->on.relay.records);
	struct vec listed = {0}, same = {0};
	size_t added = 0;

	for (struct record *record; reader_more(&in) && (record = record_read(&in));) {
		const struct entry *entry = published(registry, puller->id, record);

		added += !entry;
		if (entry)
			vec_push(&listed, entry);
		if (entry && record_equal(entry->record, record))
			vec_push(&same, entry);
		record_unref(record);
	}
	size_t kept = count_distinct(&listed);
	return (struct difference){added, kept - count_distinct(&same),
				   index_count(&registry->by_ddc, KEY_OF(puller->id)) - kept};
}

static void finish(struct puller *puller)
{
	struct relay *relay = &puller->on.relay;

	metric_add(&pulls, 0, 1);
	puller->failures = 0;
	puller->pulled_wall_ms = clock_wall_ms();
	if (relay->skipped)
		puller_warn(puller, "%zu of its entries are unusable and left out: %s",
			    relay->skipped, relay->why_skipped.text);
	else
		puller->error.text[0] = 0;
	relay_free(relay);
	puller_done(puller);
}

static void recorded(struct puller *puller, const struct outcome *outcome)
{
	puller->write_in_doubt = outcome->code == OUTCOME_UNAVAILABLE;
	if (outcome->code != OUTCOME_OK)
		puller_fail(puller, outcome->error.text);
	else if (puller_is_connected(puller))
		finish(puller);
}

/* Whether the cluster has something to learn from the pull besides its entries. */
static bool has_news(const struct puller *puller, const struct ddc *ddc)
{
	return !ddc || !ddc->connected || ddc->leaving || puller->reporting_loss ||
	       puller->write_in_doubt || strcmp(ddc->nqn, puller->on.host.nqn) != 0 ||
	       referrals_are_due(&puller_model(puller)->ddcs, ddc);
}

static void publish(struct puller *puller)
{
	const struct model *model = puller_model(puller);
	const struct ddc *ddc = ddcs_find(&model->ddcs, puller->id);
	const struct association *on = &puller->on;
	struct difference difference = compare(puller);
	struct actor_room room;

	/* A DDC that asks to de-register has said that it means it. */
	uint64_t held_until = removals_hold(
		&puller->removals, ddc && ddc->leaving ? 0 : difference.missing, difference.added,
		puller_now(puller), model->state.settings.presence_grace_seconds * 1000ULL);
	puller->due_ms = puller_now(puller) + puller_poll_ms(puller);
	if (held_until)
		puller->due_ms = MIN_OF(puller->due_ms, held_until);
	if (held_until || !(difference.added || difference.changed || difference.missing ||
			    has_news(puller, ddc))) {
		finish(puller);
		return;
	}
	struct buf command = pulled_log_command(puller_actor(puller, &room), puller->id,
						puller->epoch, on->requests, on->host.nqn);
	buf_append(&command, on->relay.records.data, on->relay.records.len);
	puller_await(puller, &command, recorded);
}

static void profile_recorded(struct puller *puller, const struct outcome *outcome)
{
	if (outcome->code != OUTCOME_OK)
		puller_fail(puller, outcome->error.text);
	else if (puller_is_connected(puller))
		publish(puller);
}

/* The scope of the log decides what it means for the DDC's other addresses, so that goes first. */
void publish_start(struct puller *puller)
{
	if (!profile_record(puller, profile_recorded))
		publish(puller);
}
