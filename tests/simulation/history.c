#include "tests/simulation/history.h"

#include <inttypes.h>
#include <xxhash.h>

#include "common/bytes.h"
#include "tests/simulation/world.h"

struct step {
	uint64_t entry, genctr, page;
};

static struct buf leaders, steps, applied, acknowledged;

static void *place(struct buf *array, size_t index, size_t size)
{
	if (array->len < (index + 1) * size)
		buf_extend(array, (index + 1) * size - array->len);
	return array->data + index * size;
}

void history_note_leader(uint64_t term, uint64_t id)
{
	uint64_t *leader = place(&leaders, term, sizeof(*leader));

	REQUIRE(!*leader || *leader == id,
		"nodes %" PRIu64 " and %" PRIu64 " both lead in term %" PRIu64, *leader, id, term);
	*leader = id;
}

static const struct viewer host = {HISTORY_NQN "host"};

static uint64_t hash_page(struct model *model)
{
	struct page *page = view_page(&model->views, &host, LOG_DISCOVERY, false);
	uint64_t hash = 1;

	for (size_t i = 0; i < page->count; i++) {
		const struct record *record = page->items[i].record;

		hash = XXH3_64bits_withSeed(record->nqn, strlen(record->nqn),
					    hash + get64(record->ip.bytes));
	}
	page_unref(page);
	return hash;
}

void history_note_state(uint64_t id, struct model *model, uint64_t index, struct reader entry)
{
	struct step *known = place(&steps, index, sizeof(*known));
	struct step now = {entry.left ? XXH3_64bits(entry.at, entry.left) : known->entry,
			   view_genctr(&model->views, &host, LOG_DISCOVERY, false),
			   hash_page(model)};

	if (!known->page && entry.left)
		*known = now;
	REQUIRE(now.entry == known->entry, "node %" PRIu64 " replaces committed entry %" PRIu64, id,
		index);
	REQUIRE(now.genctr == known->genctr && now.page == known->page,
		"node %" PRIu64 " gives a wrong page at entry %" PRIu64, id, index);
}

void history_note_applied(struct reader command, uint64_t index)
{
	const char *nqn = memmem(command.at, command.left, HISTORY_NQN, strlen(HISTORY_NQN));
	uint64_t *first =
		place(&applied, strtoull(nqn + strlen(HISTORY_NQN), NULL, 10), sizeof(*first));

	REQUIRE(!*first || *first == index, "a write applies at entries %" PRIu64 " and %" PRIu64,
		*first, index);
	*first = index;
}

void history_note_acknowledged(uint64_t number, uint64_t index)
{
	*(uint64_t *)place(&acknowledged, number, sizeof(index)) = index;
}

size_t history_acknowledged_count(void)
{
	size_t count = 0;

	for (size_t at = 0; at < acknowledged.len; at += sizeof(uint64_t))
		count += get64(acknowledged.data + at) != 0;
	return count;
}

void history_check_nothing_lost(uint64_t id, struct model *model)
{
	struct page *page = view_page(&model->views, &host, LOG_DISCOVERY, false);
	struct buf shown = {0};

	for (size_t i = 0; i < page->count; i++)
		*(bool *)place(&shown,
			       strtoull(page->items[i].record->nqn + strlen(HISTORY_NQN), NULL, 10),
			       1) = true;
	for (size_t number = 0; number < acknowledged.len / sizeof(uint64_t); number++) {
		uint64_t index = *(uint64_t *)place(&acknowledged, number, sizeof(index));

		REQUIRE(!index || index > model->state.counters.applied_index ||
				*(bool *)place(&shown, number, 1),
			"node %" PRIu64 " has lost the acknowledged write at entry %" PRIu64, id,
			index);
	}
	buf_free(&shown);
	page_unref(page);
}

void history_free(void)
{
	buf_free(&leaders);
	buf_free(&steps);
	buf_free(&applied);
	buf_free(&acknowledged);
}
