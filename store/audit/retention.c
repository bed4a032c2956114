#include "store/audit/retention.h"

#include <xxhash.h>

#include "common/assert.h"
#include "common/fiber.h"
#include "store/audit/gaps.h"
#include "store/state/audit.h"

#define DAY_MS (24 * 3600 * 1000ULL)
#define RETRY_MS (3600 * 1000ULL)
#define DROPS_PER_COMMAND 1000
#define INDEXED_PER_COMMAND 64
#define INDEXED_AT_ONCE 1000

/* All that a record counts for. */
#define ROWS                                                                                       \
	"SELECT id, class, actor, time, clock, size + ifnull(bytes, 0), bytes NOT NULL,"           \
	" edit_count NOT NULL OR paths_lost NOT NULL FROM audit"                                   \
	" LEFT JOIN audit_changes ON record = id"

struct author {
	uint64_t bytes;
	struct buf ids; /* of uint64_t */
	size_t dropped; /* from their front */
	struct heap_link by_bytes;
	struct index_link by_name;
};

uint64_t retention_bytes(const struct state *state)
{
	return state->counters.audit_bytes[AUDIT_ADMIN] + state->counters.audit_bytes[AUDIT_FABRIC];
}

static uint64_t limit_of(const struct state *state)
{
	return state->settings.audit_max_mib * MIB;
}

static uint64_t oldest_of(const struct author *author)
{
	return ((const uint64_t *)author->ids.data)[author->dropped];
}

/* No two are equal, so every node has the same one first. */
static bool is_busier(const struct heap_link *left, const struct heap_link *right)
{
	const struct author *a = CONTAINER_OF(left, struct author, by_bytes),
			    *b = CONTAINER_OF(right, struct author, by_bytes);

	return a->bytes != b->bytes ? a->bytes > b->bytes : oldest_of(a) < oldest_of(b);
}

static struct author *author_of(struct retention *retention, sqlite3_stmt *row)
{
	const char *name = db_text(row, 2);
	uint64_t hash = XXH3_64bits_withSeed(name, strlen(name), db_int(row, 1));
	struct author *author = index_find(&retention->actors, KEY_OF(hash));

	if (!author) {
		author = mem_alloc(sizeof(*author));
		index_add(&retention->actors, &author->by_name, author, KEY_OF(hash));
	}
	return author;
}

static void forget(struct retention *retention, struct author *author)
{
	index_remove(&retention->actors, &author->by_name);
	buf_free(&author->ids);
	free(author);
}

/* Returns whether there may be more. */
static bool index_more(struct retention *retention, size_t most)
{
	if (retention->indexed >= retention->state->counters.last_audit)
		return false;

	sqlite3_stmt *rows =
		DB_QUERY(&retention->state->db, ROWS " WHERE id > ? ORDER BY id LIMIT ?",
			 DB_INT(retention->indexed), DB_INT(most));
	for (; db_next(rows); most--) {
		struct author *author = author_of(retention, rows);

		retention->indexed = db_int(rows, 0);
		buf_append(&author->ids, &retention->indexed, sizeof(uint64_t));
		author->bytes += db_int(rows, 5);
		heap_place(&retention->busiest[db_int(rows, 1)], &author->by_bytes);
	}
	return most == 0;
}

static void index_all(struct retention *retention)
{
	while (index_more(retention, INDEXED_AT_ONCE))
		fiber_yield();
}

/* The row is the oldest of its author's. */
static void unindex(struct retention *retention, sqlite3_stmt *row)
{
	struct author *author = author_of(retention, row);
	struct heap *heap = &retention->busiest[db_int(row, 1)];

	ASSERT(author->ids.len && oldest_of(author) == db_int(row, 0));
	author->bytes -= db_int(row, 5);
	if (++author->dropped * sizeof(uint64_t) * 2 >= author->ids.len) {
		buf_consume(&author->ids, author->dropped * sizeof(uint64_t));
		author->dropped = 0;
	}
	if (author->ids.len) {
		heap_place(heap, &author->by_bytes);
	} else {
		heap_remove(heap, &author->by_bytes);
		forget(retention, author);
	}
}

static void drop(struct retention *retention, uint64_t id, enum gap_reason reason)
{
	struct state *state = retention->state;
	sqlite3_stmt *row = DB_QUERY(&state->db, ROWS " WHERE id = ?", DB_INT(id));
	bool found = db_next(row);

	ASSERT(found);

	enum audit_class class = db_int(row, 1);
	bool has_changes = db_int(row, 6), has_effects = db_int(row, 7);
	const char *actor = class == AUDIT_FABRIC ? GAP_ACTOR_FABRIC : db_text(row, 2);
	uint64_t time = db_int(row, 3);

	if (id <= retention->indexed)
		unindex(retention, row);
	state->counters.audit_bytes[class] -= db_int(row, 5);
	state->counters.audit_dropped = MAX_OF(state->counters.audit_dropped, id);
	state->counters.audit_lost += reason == GAP_SIZE;
	if (reason == GAP_AGE)
		gaps_expire(state, time);
	gaps_add(state, reason == GAP_AGE
				? (struct gap){reason, "", 0, time, 0, true}
				: (struct gap){reason, actor, time, time, 1, has_changes});
	sqlite3_reset(row);
	DB_RUN(&state->db, "DELETE FROM audit WHERE id = ?", DB_INT(id));
	if (has_changes)
		DB_RUN(&state->db, "DELETE FROM audit_changes WHERE record = ?", DB_INT(id));
	if (has_effects) {
		DB_RUN(&state->db, "DELETE FROM audit_edits WHERE record = ?", DB_INT(id));
		DB_RUN(&state->db, "DELETE FROM audit_paths WHERE record = ?", DB_INT(id));
	}
}

void retention_trim(struct retention *retention)
{
	struct state *state = retention->state;
	const uint64_t *bytes = state->counters.audit_bytes;

	if (state->old.audit_by_count || retention_bytes(state) < limit_of(state) / 2)
		return;
	if (retention_bytes(state) <= limit_of(state)) {
		index_more(retention, INDEXED_PER_COMMAND);
		return;
	}
	index_all(retention);
	for (size_t i = 0; i < DROPS_PER_COMMAND && retention_bytes(state) > limit_of(state); i++) {
		const struct heap *heap =
			&retention
				 ->busiest[bytes[AUDIT_ADMIN] > bytes[AUDIT_FABRIC] ? AUDIT_ADMIN
										    : AUDIT_FABRIC];

		drop(retention, oldest_of(CONTAINER_OF(heap_first(heap), struct author, by_bytes)),
		     GAP_SIZE);
		fiber_yield();
	}
	if (retention_bytes(state) > limit_of(state))
		state_expect(state, state->counters.clock);
}

/* Both the date and the cluster's own clock must say so, or one wrong date would empty the log. */
void retention_expire(struct retention *retention)
{
	struct state *state = retention->state;
	uint64_t kept_ms = state->settings.audit_retention_days * DAY_MS,
		 now = state->counters.clock, due = now;

	if (state->old.audit_by_count)
		return;
	for (size_t i = 0; i < DROPS_PER_COMMAND && due <= now; i++) {
		sqlite3_stmt *row = db_query(&state->db, ROWS " ORDER BY id LIMIT 1", NULL);

		if (!db_next(row)) {
			due = now + kept_ms;
			break;
		}

		uint64_t id = db_int(row, 0);
		due = db_int(row, 4) + kept_ms;
		if (due <= now && db_int(row, 3) + kept_ms > state->wall_ms)
			due = now + RETRY_MS;
		sqlite3_reset(row);
		if (due <= now)
			drop(retention, id, GAP_AGE);
	}
	state_expect(state, due);
}

void retention_adopt(struct state *state)
{
	struct db *db = &state->db;

	for (enum audit_class class = 0; class < AUDIT_CLASSES; class ++) {
		DB_RUN(db, "DELETE FROM audit WHERE class = ? AND sequence <= ?", DB_INT(class),
		       DB_INT(audit_expired(state, class)));
		if (!audit_expired(state, class))
			continue;

		uint64_t first =
			DB_NUMBER(db, "SELECT min(id) FROM audit WHERE class = ?", DB_INT(class));
		state->counters.audit_dropped = MAX_OF(state->counters.audit_dropped, first - 1);
		gaps_add(state,
			 (struct gap){GAP_COUNT, class == AUDIT_FABRIC ? GAP_ACTOR_FABRIC : "", 0,
				      DB_NUMBER(db, "SELECT time FROM audit WHERE id = ?",
						DB_INT(first))});
	}
	DB_RUN(db,
	       "UPDATE audit SET clock = max(0, ?1 - max(0, ?2 - time)), size = ?3 +"
	       " length(CAST(actor || source || action || target || detail || ifnull(comment, '')"
	       " AS BLOB)) + ifnull((SELECT size FROM audit_sizes AS it"
	       " WHERE it.class = audit.class AND record = id), 0)",
	       DB_INT(state->counters.clock), DB_INT(state->wall_ms),
	       DB_INT(AUDIT_RECORD_OVERHEAD));
	db_script(db, "DELETE FROM audit_sizes;"
		      "DELETE FROM audit_edits WHERE record NOT IN (SELECT id FROM audit);"
		      "DELETE FROM audit_paths WHERE record NOT IN (SELECT id FROM audit)");
	for (enum audit_class class = 0; class < AUDIT_CLASSES; class ++)
		state->counters.audit_bytes[class] =
			DB_NUMBER(db, "SELECT sum(size) FROM audit WHERE class = ?", DB_INT(class));
	gaps_add(state, (struct gap){GAP_UPGRADE, "", 0, state->wall_ms, 0, true});
	state_expect(state, state->counters.clock);
}

void retention_note_restore(struct state *state)
{
	uint64_t last = db_number(&state->db, "SELECT time FROM audit ORDER BY id DESC", NULL);

	if (!state->old.audit_by_count)
		gaps_add(state, (struct gap){GAP_RESTORE, "", last, state->wall_ms});
}

void retention_load(struct retention *retention, struct state *state)
{
	*retention = (struct retention){state, .busiest = {{is_busier}, {is_busier}}};
	if (!state->old.audit_by_count && retention_bytes(state) >= limit_of(state) / 2)
		index_all(retention);
}

void retention_free(struct retention *retention)
{
	INDEX_EACH (link, &retention->actors)
		forget(retention, link->item);
	for (enum audit_class class = 0; class < AUDIT_CLASSES; class ++)
		vec_free(&retention->busiest[class].links);
}
