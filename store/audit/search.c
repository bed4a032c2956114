/* No statement stays open over a pause, since event streams use the same ones meanwhile. */
#include "store/audit/search.h"

#include "common/fiber.h"
#include "store/audit/concern.h"
#include "store/difference/difference.h"

#define LISTED_MAX 20
#define LISTED_BYTES_MAX (32 * KIB)
#define PAGE_BYTES_MAX (4 * MIB)
#define PATH_BYTES 256
#define ROWS_AT_ONCE 500

#define EACH_ABOUT(it, filter)                                                                     \
	for (const struct reach *const *(it) = (filter)->about;                                    \
	     (it) < (filter)->about + ARRAY_LEN((filter)->about) && *(it); (it)++)

struct search {
	struct state *state;
	const struct audit_filter *filter;
	size_t listed_max, record_bytes_max; /* for one record */
	size_t page_bytes;		     /* that are left */
};

/* What is known of the record at hand. */
struct finding {
	uint64_t id, edit_count, path_count;
	bool target_matches;
	bool concerns; /* those whom the filter is about */
	bool has_edit; /* that the filter selects */
	size_t bytes;  /* that it may still list */
	json_t *record, *edits, *paths;
	json_t *listed; /* keys of its stored paths, so that none is worked out again */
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

/* As far as its row tells. */
static bool may_be_wanted(const struct audit_filter *filter, sqlite3_stmt *row,
			  struct finding *finding)
{
	const char *action = db_text(row, 6), *target = db_text(row, 7);
	uint64_t time = db_int(row, 3);
	size_t shift_count = 0;

	*finding = (struct finding){db_int(row, 0), filter->for_timeline ? 0 : db_int(row, 10),
				    db_int(row, 11) + db_int(row, 12),
				    is_or_any(filter->target, target), !filter->about[0]};
	if (time < filter->since_ms || (filter->until_ms && time >= filter->until_ms) ||
	    !is_or_any(filter->actor, db_text(row, 4)) || !is_action(filter->action, action))
		return false;
	EACH_ABOUT (it, filter) {
		finding->concerns |= (!filter->for_timeline || is_action("agent", action)) &&
				     concern_target(&(*it)->past, action, target, db_text(row, 8));
		finding->concerns |= reach_shifts_of(*it, finding->id, &shift_count) != NULL;
	}
	return finding->edit_count || (finding->target_matches && !filter->alias &&
				       (finding->concerns || finding->path_count));
}

static json_t *describe(sqlite3_stmt *row)
{
	static const char *const texts[] = {"actor",  "source", "action",
					    "target", "detail", "comment"};
	static const char *const counts[] = {"edit_count", "paths_gained", "paths_lost"};
	json_t *record = json_pack("{so so}", "id", json_of_u64(db_int(row, 0)), "time",
				   json_of_time(db_int(row, 3)));

	for (int i = 0; i < (int)ARRAY_LEN(texts) - !db_text(row, 9)[0]; i++)
		json_object_set_new(record, texts[i], json_of_text(db_text(row, i + 4)));
	for (int i = 0;
	     i < (int)ARRAY_LEN(counts) && db_int(row, 10) + db_int(row, 11) + db_int(row, 12); i++)
		json_object_set_new(record, counts[i], json_of_u64(db_int(row, i + 10)));
	return record;
}

/* Returns false past the last. Leaves finding->record NULL if none of some rows is wanted. */
static bool read_next(const struct search *search, struct finding *finding, uint64_t after,
		      bool newest_first)
{
	/* While a staged change pauses, its records are in the table, but not counted. */
	uint64_t last = search->state->counters.last_audit;
	sqlite3_stmt *rows =
		newest_first ? DB_QUERY(&search->state->db,
					"SELECT * FROM audit WHERE id < ? ORDER BY id DESC",
					DB_INT(MIN_OF(after, last + 1)))
			     : DB_QUERY(&search->state->db,
					"SELECT * FROM audit WHERE id > ? AND id <= ? ORDER BY id",
					DB_INT(after), DB_INT(last));

	for (size_t i = 0; i < ROWS_AT_ONCE; i++) {
		if (!db_next(rows))
			return false;
		if (may_be_wanted(search->filter, rows, finding)) {
			finding->record = describe(rows);
			break;
		}
	}
	sqlite3_reset(rows);
	return true;
}

static bool selects_edit(const struct audit_filter *filter, const struct finding *finding,
			 const struct edit *edit)
{
	if ((filter->alias &&
	     (edit->kind != EDIT_ALIAS || strcmp(edit->name, filter->alias) != 0)) ||
	    (!finding->target_matches && strcmp(edit->name, filter->target) != 0))
		return false;
	EACH_ABOUT (it, filter)
		if (concern_edit(&(*it)->past, edit))
			return true;
	return !filter->about[0];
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

static json_t *describe_port(const char *change, const struct record *port)
{
	return json_pack("{ss so so so so}", "change", change, "subsystem", json_of_text(port->nqn),
			 "trtype", json_of_word(path_transports, port->trtype), "traddr",
			 json_of_text(port->traddr), "trsvcid", json_of_text(port->trsvcid));
}

static json_t *describe_path(const char *change, const char *host, const struct ip *ip,
			     const struct record *port)
{
	json_t *path = json_pack("{ss so so}", "change", change, "host",
				 host[0] ? json_of_text(host) : json_null(), "ip", json_of_ip(ip));

	json_object_update_new(path, describe_port(change, port));
	return path;
}

/* who is a host's NQN or address. Returns whether the path had been noted. */
static bool note_path(struct finding *finding, bool gained, const char *who,
		      const struct record *port)
{
	struct buf key = {0};

	buf_printf(&key, "%d %d %s %s %s %s", gained, port->trtype, who, port->nqn, port->traddr,
		   port->trsvcid);

	bool known = json_object_get(finding->listed, buf_text(&key));
	json_object_set_new_nocheck(finding->listed, buf_text(&key), json_true());
	buf_free(&key);
	return known;
}

/* Returns whether there is room for more. */
static bool list_stored_path(struct search *search, struct finding *finding, sqlite3_stmt *row)
{
	const struct record port = {db_text(row, 5), db_text(row, 7), db_text(row, 8),
				    .trtype = (uint8_t)db_int(row, 6)};
	const char *host = db_text(row, 3);
	bool gained = db_int(row, 2), wanted = !search->filter->about[0];
	struct ip ip = db_ip(row, 4);

	EACH_ABOUT (it, search->filter) {
		const char *asked = (*it)->past.question.host;

		if (!concern_path(&(*it)->past, host, &ip, port.nqn))
			continue;
		wanted = true;
		note_path(finding, gained, asked ? asked : host, &port);
		note_path(finding, gained, db_text(row, 4), &port);
	}
	finding->concerns |= wanted;
	return !wanted ||
	       (take_room(search, finding, finding->paths, PATH_BYTES) &&
		json_array_append_new(finding->paths, describe_path(gained ? "gained" : "lost",
								    host, &ip, &port)) == 0);
}

/* Returns whether there is room for more. */
static bool list_stored_paths(struct search *search, struct finding *finding)
{
	uint64_t seen = 0;
	bool room = true;

	for (uint64_t from = 0; room && seen == from && seen < finding->path_count;
	     from += ROWS_AT_ONCE, fiber_yield()) {
		sqlite3_stmt *rows =
			DB_QUERY(&search->state->db,
				 "SELECT * FROM audit_paths WHERE record = ? AND number >= ? ORDER "
				 "BY number LIMIT ?",
				 DB_INT(finding->id), DB_INT(from), DB_INT(ROWS_AT_ONCE));

		for (; room && db_next(rows); seen++)
			room = list_stored_path(search, finding, rows);
		sqlite3_reset(rows);
	}
	/* With a host or a subsystem, the rest is worked out. */
	if (seen < finding->path_count && !search->filter->about[0])
		json_object_set_new(finding->record, "truncated", json_true());
	return room;
}

static void list_shift(struct search *search, struct finding *finding, const char *asked,
		       const struct shift *shift)
{
	static const char *const changes[] = {"lost", "gained", "held"};
	const struct member *member = shift->stretch->host;
	const char *host = asked ? asked : member->nqn;
	char text[IP_TEXT_SIZE];

	if (shift->kind == SHIFT_HELD
		    ? !search->filter->for_timeline
		    : note_path(finding, shift->kind == SHIFT_GAINED,
				host[0] ? host : ip_format(&member->ip, text), shift->port->record))
		return;
	if (take_room(search, finding, finding->paths, PATH_BYTES))
		json_array_append_new(finding->paths,
				      describe_path(changes[shift->kind], host, &member->ip,
						    shift->port->record));
}

static void list_entry(struct search *search, struct finding *finding, json_t *entries,
		       enum port_step step, const struct record *port)
{
	if (take_room(search, finding, entries, PATH_BYTES))
		json_array_append_new(entries, describe_port(port_steps[step].word, port));
}

static void list_shifts(struct search *search, struct finding *finding, json_t *entries, bool room)
{
	size_t count;

	EACH_ABOUT (it, search->filter) {
		const struct shift *shifts = reach_shifts_of(*it, finding->id, &count);

		for (size_t i = 0; i < count; i++, fiber_yield()) {
			if (shifts[i].kind == SHIFT_ENTRY)
				list_entry(search, finding, entries, shifts[i].step,
					   shifts[i].port->record);
			else if (room && json_array_size(finding->paths) < search->listed_max &&
				 search->page_bytes >= PATH_BYTES)
				list_shift(search, finding, (*it)->past.question.host, &shifts[i]);
			else
				json_object_set_new(finding->record, "truncated", json_true());
		}
	}
}

static void list_entries(struct search *search, struct finding *finding, json_t *entries)
{
	/* No more is read than can be listed. */
	sqlite3_stmt *row = DB_QUERY(
		&search->state->db,
		"SELECT entry_count, substr(entries, 1, ?) FROM audit_changes"
		" WHERE record = ? AND entry_count",
		DB_INT(search->filter->about[0] ? 0
						: MIN_OF(search->record_bytes_max, PAGE_BYTES_MAX)),
		DB_INT(finding->id));
	struct buf bytes = {0};
	uint64_t count = 0;

	while (db_next(row)) {
		count = db_int(row, 0);
		db_copy_blob(row, 1, &bytes);
		json_object_set_new(finding->record, "entry_count", json_of_u64(count));
	}

	struct reader in = reader_of_buf(&bytes);
	for (struct port_change it;
	     json_array_size(entries) < search->listed_max && entry_log_next(&in, &it);
	     fiber_yield()) {
		struct record *port =
			record_read(it.after.flags ? &it.after.record : &it.before.record);

		list_entry(search, finding, entries, entry_log_step(&it), port);
		record_unref(port);
	}
	if (json_array_size(entries) < count && !search->filter->about[0])
		json_object_set_new(finding->record, "truncated", json_true());
	buf_free(&bytes);
}

/* Returns whether the filter selects the record. */
static bool add_effects(struct search *search, struct finding *finding)
{
	json_t *entries = json_array();
	bool wanted;

	finding->edits = json_array();
	finding->paths = json_array();
	finding->listed = json_object();
	finding->bytes = search->record_bytes_max;
	list_edits(search, finding);
	wanted = finding->has_edit || (finding->target_matches && !search->filter->alias);
	if (wanted) {
		finding->bytes = search->record_bytes_max;
		list_shifts(search, finding, entries, list_stored_paths(search, finding));
		wanted = finding->concerns || finding->has_edit;
	}
	if (wanted)
		list_entries(search, finding, entries);
	if (finding->edit_count || finding->path_count || json_array_size(finding->paths)) {
		json_object_set(finding->record, "edits", finding->edits);
		json_object_set(finding->record, "paths", finding->paths);
	}
	if (json_array_size(entries))
		json_object_set(finding->record, "entries", entries);
	json_decref(entries);
	json_decref(finding->edits);
	json_decref(finding->paths);
	json_decref(finding->listed);
	return wanted;
}

json_t *audit_search(struct state *state, const struct audit_filter *filter, uint64_t id,
		     bool newest_first, size_t limit)
{
	struct search search = {state, filter, LISTED_MAX, LISTED_BYTES_MAX, PAGE_BYTES_MAX};
	json_t *records = json_array();

	if (filter->for_timeline)
		search.listed_max = search.record_bytes_max = SIZE_MAX;
	for (struct finding it; json_array_size(records) < limit && !fiber_is_cancelled() &&
				read_next(&search, &it, id, newest_first);
	     id = it.id) {
		size_t page_bytes = search.page_bytes;

		if (it.record && add_effects(&search, &it))
			json_array_append(records, it.record);
		else
			search.page_bytes = page_bytes;
		json_decref(it.record);
		if (filter->pass)
			filter->pass(filter->context);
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
