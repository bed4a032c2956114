/* The items of log entries, applied in turn. A command that is refused must change nothing. */
#include "cluster/consensus/batch.h"
#include "store/state/parts.h"
#include "store/views/view.h"
#include "store/zoning/locks.h"
#include "store/zoning/zoning.h"
#include "tests/fuzz/fuzz.h"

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
