#include "store/state/controller_ids.h"

/* For the hosts of nodes that fail, when there is no quorum to lease more. */
#define SHARE_MAX 6144

size_t id_set_count(const struct id_set *set)
{
	size_t count = 0;

	for (size_t i = 0; i < ID_SET_WORDS; i++)
		count += (size_t)__builtin_popcountll(set->words[i]);
	return count;
}

uint16_t id_set_next(const struct id_set *set, uint16_t id)
{
	uint16_t from = (uint16_t)(id + 1);

	for (size_t i = 0; i <= ID_SET_WORDS; i++) {
		size_t place = (from / 64 + i) % ID_SET_WORDS;
		uint64_t word = set->words[place] & (i ? UINT64_MAX : UINT64_MAX << from % 64);

		if (word)
			return (uint16_t)(place * 64 + (size_t)__builtin_ctzll(word));
	}
	return 0;
}

void id_set_move(struct id_set *to, struct id_set *from, uint16_t id, size_t count)
{
	for (; count && (id = id_set_next(from, id)); count--) {
		id_set_put(from, id, false);
		id_set_put(to, id, true);
	}
}

/* Ids above CNTLID_LAST are reserved, and here 0 means none. */
static uint64_t valid_in_word(size_t place)
{
	return place == 0		   ? UINT64_MAX << 1
	       : place == ID_SET_WORDS - 1 ? UINT64_MAX >> (UINT16_MAX - CNTLID_LAST)
					   : UINT64_MAX;
}

static void write_set(struct buf *out, const struct id_set *set)
{
	for (size_t i = 0; i < ID_SET_WORDS; i++)
		buf_u64(out, set->words[i]);
}

static void read_set(struct id_set *set, struct reader *in)
{
	for (size_t i = 0; i < ID_SET_WORDS; i++)
		set->words[i] = reader_u64(in) & valid_in_word(i);
}

static void count_all(struct controller_ids *ids)
{
	for (size_t i = 0; i < ID_SET_WORDS; i++)
		ids->unleased.words[i] = valid_in_word(i);
	for (struct lease *it = ids->leases; it < ids->leases + NODE_SLOTS; it++) {
		for (size_t i = 0; it->node && i < ID_SET_WORDS; i++)
			ids->unleased.words[i] &= ~it->ids.words[i];
		it->count = it->node ? id_set_count(&it->ids) : 0;
	}
	ids->unleased_count = id_set_count(&ids->unleased);
}

static void save(struct controller_ids *ids, const struct lease *lease)
{
	struct buf bytes = {0};

	write_set(&bytes, &lease->ids);
	STATE_WRITE(ids->nodes->state, "REPLACE INTO controller_ids VALUES (?, ?)",
		    DB_INT(lease->node), DB_BLOB(bytes.data, bytes.len));
	buf_free(&bytes);
}

const struct lease *controller_ids_of(const struct controller_ids *ids, uint64_t node)
{
	for (size_t slot = 0; node && slot < NODE_SLOTS; slot++)
		if (ids->leases[slot].node == node)
			return &ids->leases[slot];
	return NULL;
}

size_t controller_ids_share(const struct controller_ids *ids, size_t spare)
{
	size_t nodes = nodes_count(ids->nodes);

	return MIN_OF((ids->unleased_count + spare) / (2 * MAX_OF(nodes, 1)), SHARE_MAX);
}

struct buf controller_ids_command(uint64_t node, const struct id_set *keep, size_t more)
{
	struct buf out = nodes_command(COMMAND_NODE_IDS, ACTOR_SELF, node);

	buf_u32(&out, (uint32_t)more);
	write_set(&out, keep);
	return out;
}

bool controller_ids_apply(struct controller_ids *ids, struct command *command,
			  struct outcome *outcome)
{
	struct lease *lease = (struct lease *)controller_ids_of(ids, reader_u64(&command->body));
	uint32_t more = reader_u32(&command->body);
	struct id_set keep;

	read_set(&keep, &command->body);
	if (!command_complete(command, outcome))
		return false;
	if (!lease)
		return REFUSE(outcome, OUTCOME_NOT_FOUND, "no such node");
	for (size_t i = 0; i < ID_SET_WORDS; i++) {
		uint64_t available = lease->ids.words[i] | ids->unleased.words[i];

		lease->ids.words[i] = available & keep.words[i];
		ids->unleased.words[i] = available & ~keep.words[i];
	}
	id_set_move(&lease->ids, &ids->unleased, 0, more);
	save(ids, lease);
	count_all(ids);
	return true;
}

static void follow_blocks(struct controller_ids *ids)
{
	for (size_t slot = 0; slot < NODE_SLOTS; slot++) {
		const struct node *node = &ids->nodes->slots[slot];

		ids->leases[slot].node = node->id;
		for (size_t i = 0; node->id && i < ID_SET_WORDS; i++)
			ids->leases[slot].ids.words[i] =
				node->cntlid_blocks >> (i * 64 / CNTLID_BLOCK) & 1
					? valid_in_word(i)
					: 0;
	}
	count_all(ids);
}

void controller_ids_follow(struct controller_ids *ids)
{
	if (ids->nodes->state->old.ids_in_blocks) {
		follow_blocks(ids);
		return;
	}
	for (size_t slot = 0; slot < NODE_SLOTS; slot++) {
		struct lease *lease = &ids->leases[slot];

		if (lease->node == ids->nodes->slots[slot].id)
			continue;
		if (lease->node)
			STATE_WRITE(ids->nodes->state, "DELETE FROM controller_ids WHERE node = ?",
				    DB_INT(lease->node));
		*lease = (struct lease){ids->nodes->slots[slot].id};
		if (lease->node) {
			id_set_move(&lease->ids, &ids->unleased, 0, controller_ids_share(ids, 0));
			save(ids, lease);
		}
		count_all(ids);
	}
}

void controller_ids_adopt_blocks(struct controller_ids *ids)
{
	for (size_t slot = 0; slot < NODE_SLOTS; slot++)
		if (ids->leases[slot].node)
			save(ids, &ids->leases[slot]);
}

void controller_ids_load(struct controller_ids *ids)
{
	sqlite3_stmt *rows = db_query(&ids->nodes->state->db, "SELECT * FROM controller_ids", NULL);

	follow_blocks(ids);
	while (db_next(rows)) {
		struct lease *lease = (struct lease *)controller_ids_of(ids, db_int(rows, 0));
		struct reader bytes = db_blob(rows, 1);

		if (lease)
			read_set(&lease->ids, &bytes);
	}
	count_all(ids);
}
