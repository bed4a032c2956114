/* The items of log entries, applied in turn. A preview or a refusal must change nothing. */
#include "cluster/replica/batch.h"
#include "store/change.h"
#include "store/state/parts.h"
#include "store/views/view.h"
#include "store/zoning/locks.h"
#include "store/zoning/zoning.h"
#include "tests/fuzz/fuzz.h"

static void preview(struct model *model, struct reader bytes)
{
	struct counters before = model->state.counters;
	struct outcome outcome;
	struct change change;
	struct buf command = {0};

	buf_append(&command, bytes.at, bytes.left);
	change_begin_preview(&change, model);
	if (change_try(&change, &command, &outcome))
		json_decref(change_report(&change));
	change_end_preview(&change);
	REQUIRE(memcmp(&before, &model->state.counters, sizeof(before)) == 0);
	outcome_free(&outcome);
	buf_free(&command);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	static const struct viewer viewer = {"nqn.2026-01.org.example:host",
					     {IP_V4, {127, 0, 0, 1}}};
	struct cluster *cluster = solo_open();
	struct model *model = &cluster->model;
	struct reader items = reader_of(data, size);
	struct command command;
	struct outcome outcome;

	for (struct batch_item item;
	     batch_next_item(&items, &item) && command_decode(&command, item.command);) {

		model_begin(model);
		model_advance(model, model->state.counters.applied_index + 1, 0,
			      item.sequence % 100000);
		preview(model, item.command);
		locks_expire(&model->zonedb);

		struct buf whole = {0};
		if (command.type != COMMAND_JOIN || !parts_join(&model->state, &command, &whole) ||
		    !command_decode(&command, reader_of_buf(&whole)))
			command_decode(&command, item.command);
		bool unlocks = command.type == COMMAND_ZONING && command.body.left &&
			       command.body.at[0] == ZONING_DDC_PUT;
		uint64_t revision = model->state.counters.revision;
		model_apply(model, &command, &outcome);
		buf_free(&whole);
		model_commit(model);
		model_announce(model);
		REQUIRE(outcome.code == OUTCOME_OK || unlocks ||
			model->state.counters.revision == revision);
		outcome_free(&outcome);
	}
	page_unref(view_page(&model->views, &viewer, LOG_DISCOVERY, false));
	page_unref(view_page(&model->views, &viewer, LOG_HOSTS, false));
	page_unref(view_own_page(&model->views, &viewer));
	solo_close(cluster);
	return 0;
}
