/* No statement stays open over a pause, since event streams use the same ones meanwhile. */
#include "store/audit/search.h"

#include "common/fiber.h"
#include "store/difference/difference.h"
#include "store/registry/agent_report.h"
#include "store/state/audit.h"
#include "store/zoneset/member_list.h"

#define LISTED_MAX 20
#define LISTED_BYTES_MAX (32 * KIB)
#define PAGE_BYTES_MAX (4 * MIB)
#define PATH_BYTES 256
#define PATHS_AT_ONCE 500

struct search {
	struct state *state;
	const struct audit_filter *filter;
	size_t listed_max, record_bytes_max; /* for one record */
	size_t page_bytes;		     /* that are left */
};

/* What is known of the record at hand. */
struct finding {
	uint64_t id, edit_count, path_count;
	bool target_matches, target_is_nqn;
	bool has_edit, has_path; /* that the filter selects */
	size_t bytes;		 /* that it may still list */
	json_t *record, *edits, *paths;
};

static bool is_or_any(const char *wanted, const char *text)
{
	return !wanted || strcmp(wanted, text) == 0;
}

static bool is_action(const char *wanted, const char *action)
{
	size_t len = wanted ? strlen(wanted) : 0;

	return !wanted ||
	       (strncmp(wanted, action, len) == 0 && (!action[len] || action[len] == '.'));
}

static bool asks_for_nqn(const struct audit_filter *filter)
{
	return filter->host || filter->subsystem || filter->nqn;
}

/* An agent's record has a subsystem as its target, and hosts as its detail. */
static bool has_host(const char *wanted, sqlite3_stmt *row)
{
	return is_or_any(wanted, db_text(row, 7)) ||
	       agent_report_record_names(db_text(row, 6), db_text(row, 8), wanted);
}

/* Returns false past the last. Leaves finding->record NULL for one that is not wanted. */
static bool read_next(const struct search *search, struct finding *finding, uint64_t after,
		      bool newest_first)
{
	static const char *const texts[] = {"actor",  "source", "action",
					    "target", "detail", "comment"};
	static const char *const counts[] = {"edit_count", "paths_gained", "paths_lost"};
	const struct audit_filter *filter = search->filter;
	/* While a staged change pauses, its records are in the table, but not counted. */
	uint64_t last = search->state->counters.last_audit;
	sqlite3_stmt *rows =
		newest_first ? DB_QUERY(&search->state->db,
					"SELECT * FROM audit WHERE id < ? ORDER BY id DESC",
					DB_INT(MIN_OF(after, last + 1)))
			     : DB_QUERY(&search->state->db,
					"SELECT * FROM audit WHERE id > ? AND id <= ? ORDER BY id",
					DB_INT(after), DB_INT(last));

	if (!db_next(rows))
		return false;

	uint64_t time = db_int(rows, 3);
	const char *target = db_text(rows, 7);
	*finding = (struct finding){
		db_int(rows, 0), db_int(rows, 10), db_int(rows, 11) + db_int(rows, 12),
		is_or_any(filter->target, target),
		has_host(filter->host, rows) && is_or_any(filter->subsystem, target) &&
			has_host(filter->nqn, rows)};
	if (time >= filter->since_ms && (!filter->until_ms || time < filter->until_ms) &&
	    is_or_any(filter->actor, db_text(rows, 4)) &&
	    is_action(filter->action, db_text(rows, 6))) {
		finding->record = json_pack("{so so}", "id", json_of_u64(finding->id), "time",
					    json_of_time(time));
		for (int i = 0; i < (int)ARRAY_LEN(texts) - !db_text(rows, 9)[0]; i++)
			json_object_set_new(finding->record, texts[i],
					    json_of_text(db_text(rows, i + 4)));
		for (int i = 0;
		     i < (int)ARRAY_LEN(counts) && (finding->edit_count || finding->path_count);
		     i++)
			json_object_set_new(finding->record, counts[i],
					    json_of_u64(db_int(rows, i + 10)));
	}
	sqlite3_reset(rows);
	return true;
}

static bool has_member(const struct edit *edit, const char *nqn, uint8_t role)
{
	return !nqn || member_list_has_nqn(edit->before.members, nqn, role) ||
	       member_list_has_nqn(edit->after.members, nqn, role);
}

/* It must have all the NQNs that are asked for, and add or remove one of them. */
static bool selects_edit(const struct audit_filter *filter, const struct finding *finding,
			 const struct edit *edit)
{
	if ((filter->alias &&
	     (edit->kind != EDIT_ALIAS || strcmp(edit->name, filter->alias) != 0)) ||
	    (!finding->target_matches && strcmp(edit->name, filter->target) != 0))
		return false;
	return !asks_for_nqn(filter) ||
	       (has_member(edit, filter->host, ROLE_HOST) &&
		has_member(edit, filter->subsystem, ROLE_SUBSYSTEM) &&
		has_member(edit, filter->nqn, 0) &&
		((filter->host && edit_concerns(edit, filter->host, ROLE_HOST)) ||
		 (filter->subsystem && edit_concerns(edit, filter->subsystem, ROLE_SUBSYSTEM)) ||
		 (filter->nqn && edit_concerns(edit, filter->nqn, 0))));
}

/* Returns whether one more item of that size may go into the list. */
static bool take_room(struct search *search, struct finding *finding, const json_t *list,
		      size_t bytes)
{
	bool fits = json_array_size(list) < search->listed_max && bytes <= finding->bytes &&
		    bytes <= search->page_bytes;

	if (fits) {
		finding->bytes -= bytes;
		search->page_bytes -= bytes;
	} else {
		json_object_set_new(finding->record, "truncated", json_true());
	}
	return fits;
}

static bool list_edit(struct search *search, struct finding *finding, struct reader bytes)
{
	struct edit edit = edit_decode(bytes);

	if (!selects_edit(search->filter, finding, &edit))
		return true;
	finding->has_edit = true;
	/* The first is listed however large it is, while the page has room. */
	finding->bytes = MAX_OF(finding->bytes, json_array_size(finding->edits) ? 0 : bytes.left);
	return take_room(search, finding, finding->edits, bytes.left) &&
	       json_array_append_new(finding->edits, edit_json(&edit, true)) == 0;
}

static void list_edits(struct search *search, struct finding *finding)
{
	struct buf bytes = {0};

	for (uint64_t number = 0; number < finding->edit_count; number++, fiber_yield()) {
		sqlite3_stmt *rows =
			DB_QUERY(&search->state->db,
				 "SELECT edit FROM audit_edits WHERE record = ? AND number = ?",
				 DB_INT(finding->id), DB_INT(number));

		bytes.len = 0;
		while (db_next(rows))
			db_copy_blob(rows, 0, &bytes);
		if (!bytes.len)
			json_object_set_new(finding->record, "truncated", json_true());
		if (!bytes.len || !list_edit(search, finding, reader_of_buf(&bytes)))
			break;
	}
	buf_free(&bytes);
}

static json_t *text_or_null(const char *text)
{
	return text[0] ? json_of_text(text) : json_null();
}

static json_t *describe_path(sqlite3_stmt *row)
{
	return json_pack("{ss so so so so so so}", "change", db_int(row, 2) ? "gained" : "lost",
			 "host", text_or_null(db_text(row, 3)), "ip", text_or_null(db_text(row, 4)),
			 "subsystem", json_of_text(db_text(row, 5)), "trtype",
			 json_of_word(path_transports, (uint8_t)db_int(row, 6)), "traddr",
			 json_of_text(db_text(row, 7)), "trsvcid", json_of_text(db_text(row, 8)));
}

static void list_paths(struct search *search, struct finding *finding)
{
	const struct audit_filter *filter = search->filter;
	uint64_t seen = 0;
	bool room = true;

	for (uint64_t from = 0; room && seen == from && seen < finding->path_count;
	     from += PATHS_AT_ONCE, fiber_yield()) {
		sqlite3_stmt *rows =
			DB_QUERY(&search->state->db,
				 "SELECT * FROM audit_paths WHERE record = ? AND number >= ? ORDER "
				 "BY number LIMIT ?",
				 DB_INT(finding->id), DB_INT(from), DB_INT(PATHS_AT_ONCE));

		for (; room && db_next(rows); seen++) {
			const char *host = db_text(rows, 3), *subsystem = db_text(rows, 5);

			if (!is_or_any(filter->host, host) ||
			    !is_or_any(filter->subsystem, subsystem) ||
			    !(is_or_any(filter->nqn, host) || is_or_any(filter->nqn, subsystem)))
				continue;
			finding->has_path = true;
			room = take_room(search, finding, finding->paths, PATH_BYTES) &&
			       json_array_append_new(finding->paths, describe_path(rows)) == 0;
		}
		sqlite3_reset(rows);
	}
	if (seen < finding->path_count)
		json_object_set_new(finding->record, "truncated", json_true());
}

/* Returns whether the filter selects the record. */
static bool add_effects(struct search *search, struct finding *finding)
{
	const struct audit_filter *filter = search->filter;

	if (finding->edit_count || finding->path_count) {
		json_object_set_new(finding->record, "edits", finding->edits = json_array());
		json_object_set_new(finding->record, "paths", finding->paths = json_array());
	}
	finding->bytes = search->record_bytes_max;
	list_edits(search, finding);
	if (!finding->has_edit && (filter->alias || !finding->target_matches))
		return false;
	finding->bytes = search->record_bytes_max;
	list_paths(search, finding);
	return finding->target_is_nqn || finding->has_edit || finding->has_path;
}

json_t *audit_search(struct state *state, const struct audit_filter *filter, uint64_t id,
		     bool newest_first, size_t limit)
{
	struct search search = {state, filter, LISTED_MAX, LISTED_BYTES_MAX, PAGE_BYTES_MAX};
	json_t *records = json_array();

	for (struct finding it;
	     json_array_size(records) < limit && read_next(&search, &it, id, newest_first);
	     id = it.id) {
		size_t page_bytes = search.page_bytes;

		if (it.record && add_effects(&search, &it))
			json_array_append(records, it.record);
		else
			search.page_bytes = page_bytes;
		json_decref(it.record);
		fiber_yield();
	}
	return records;
}

json_t *audit_record(struct state *state, uint64_t id)
{
	struct search search = {state, &(struct audit_filter){0}, SIZE_MAX, SIZE_MAX, SIZE_MAX};
	struct finding it;

	if (!id || !read_next(&search, &it, id - 1, false))
		return NULL;
	if (it.id == id && add_effects(&search, &it))
		return it.record;
	json_decref(it.record);
	return NULL;
}
