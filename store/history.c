#include "store/history.h"

/* Beyond this the oldest generations go, whatever their group, so that snapshots stay small. */
#define HISTORY_BYTES_MAX (256 * MIB)
#define ROW_OVERHEAD 512

#define OF_GROUP " FROM history WHERE originator = ? AND name = ?"

static void drop(struct model *model, uint64_t id)
{
	model->groups.history_bytes -=
		DB_NUMBER(&model->db, "SELECT size FROM history WHERE id = ?", DB_INT(id));
	DB_RUN(&model->db, "DELETE FROM history WHERE id = ?", DB_INT(id));
}

void history_add(struct model *model, const struct group *group, struct actor actor)
{
	const struct versioned *active = &group->copies[ZONE_DB_ACTIVE];
	size_t size = active->packed.len + ROW_OVERHEAD;

	DB_RUN(&model->db, "INSERT INTO history VALUES (?, ?, ?, ?, ?, ?, ?, zeroblob(?))",
	       DB_INT(model->counters.last_history + 1), DB_TEXT(group->originator),
	       DB_TEXT(group->name), DB_INT(active->generation), DB_INT(model->wall_ms),
	       DB_TEXT(actor.who), DB_INT(size), DB_INT(active->packed.len));
	groups_fill_definition(model, "history", &active->packed);
	/* Only now can the row be read. */
	model->counters.last_history++;
	model->groups.history_bytes += size;
	drop(model,
	     DB_NUMBER(&model->db, "SELECT id" OF_GROUP " ORDER BY id DESC LIMIT 1 OFFSET ?",
		       DB_TEXT(group->originator), DB_TEXT(group->name), DB_INT(HISTORY_KEPT)));
	while (model->groups.history_bytes > HISTORY_BYTES_MAX)
		drop(model, db_number(&model->db, "SELECT min(id) FROM history", NULL));
}

uint32_t history_latest(struct model *model, const char *originator, const char *name)
{
	return (uint32_t)DB_NUMBER(&model->db, "SELECT generation" OF_GROUP " ORDER BY id DESC",
				   DB_TEXT(originator), DB_TEXT(name));
}

bool history_read(struct model *model, const char *originator, const char *name,
		  uint32_t generation, struct buf *out)
{
	sqlite3_stmt *rows = DB_QUERY(
		&model->db, "SELECT definition" OF_GROUP " AND generation = ? AND id <= ? LIMIT 1",
		DB_TEXT(originator), DB_TEXT(name), DB_INT(generation),
		DB_INT(model->counters.last_history));

	while (db_next(rows))
		db_copy_blob(rows, 0, out);
	return out->len > 0;
}

json_t *history_list(struct model *model, const char *originator, const char *name)
{
	sqlite3_stmt *rows =
		DB_QUERY(&model->db, "SELECT generation, time, actor" OF_GROUP " ORDER BY id DESC",
			 DB_TEXT(originator), DB_TEXT(name));
	json_t *items = json_array();

	while (db_next(rows))
		json_array_append_new(items, json_pack("{so so so}", "generation",
						       json_of_u64(db_int(rows, 0)), "time",
						       json_of_time(db_int(rows, 1)), "actor",
						       json_of_text(db_text(rows, 2))));
	return items;
}

void history_load(struct model *model)
{
	model->groups.history_bytes = db_number(&model->db, "SELECT sum(size) FROM history", NULL);
}
