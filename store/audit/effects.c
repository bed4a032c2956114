#include "store/audit/effects.h"

#include "common/fiber.h"
#include "store/state/audit.h"

#define ROW_OVERHEAD 64

static void drop(struct state *state, uint64_t id, enum audit_class class)
{
	state->counters.audit_bytes[class] -=
		DB_NUMBER(&state->db, "SELECT size FROM audit_sizes WHERE class = ? AND record = ?",
			  DB_INT(class), DB_INT(id));
	DB_RUN(&state->db, "DELETE FROM audit_sizes WHERE class = ? AND record = ?", DB_INT(class),
	       DB_INT(id));
	DB_RUN(&state->db, "DELETE FROM audit_edits WHERE record = ?", DB_INT(id));
	DB_RUN(&state->db, "DELETE FROM audit_paths WHERE record = ?", DB_INT(id));
	fiber_yield();
}

/* Also drops what is left of records that are gone. */
static void account_by_count(struct state *state, uint64_t id, enum audit_class class, size_t size)
{
	uint64_t first = DB_NUMBER(
		&state->db,
		"SELECT id FROM audit WHERE class = ? AND sequence > ? ORDER BY sequence LIMIT 1",
		DB_INT(class), DB_INT(audit_expired(state, class)));

	DB_RUN(&state->db,
	       "INSERT INTO audit_sizes VALUES (?, ?, ?) ON CONFLICT DO UPDATE SET size = size + "
	       "excluded.size",
	       DB_INT(class), DB_INT(id), DB_INT(size));
	state->counters.audit_bytes[class] += size;
	for (;;) {
		uint64_t oldest =
			DB_NUMBER(&state->db, "SELECT min(record) FROM audit_sizes WHERE class = ?",
				  DB_INT(class));

		if (oldest == id ||
		    (oldest >= first && state->counters.audit_bytes[class] <= AUDIT_EFFECTS_BYTES))
			return;
		drop(state, oldest, class);
	}
}

static void account(struct state *state, uint64_t id, enum audit_class class, size_t size)
{
	if (state->old.audit_by_count) {
		account_by_count(state, id, class, size);
		return;
	}
	DB_RUN(&state->db, "UPDATE audit SET size = size + ? WHERE id = ?", DB_INT(size),
	       DB_INT(id));
	state->counters.audit_bytes[class] += size;
}

void effects_record_edits(struct state *state, const struct edit_log *log)
{
	uint64_t id = state->counters.last_audit;
	size_t number = 0;

	if (state->old.audit_plain || !log->count)
		return;
	for (struct reader in = reader_of_buf(&log->edits); reader_more(&in); fiber_yield()) {
		struct reader bytes = reader_blob(&in);
		struct edit edit = edit_decode(bytes);

		DB_RUN(&state->db, "INSERT INTO audit_edits VALUES (?, ?, ?, ?, ?, ?, ?)",
		       DB_INT(id), DB_INT(number++), DB_INT(edit.kind), DB_TEXT(edit.originator),
		       DB_TEXT(edit.group), DB_TEXT(edit.name), DB_BLOB(bytes.at, bytes.left));
	}
	DB_RUN(&state->db, "UPDATE audit SET edit_count = ? WHERE id = ?", DB_INT(log->count),
	       DB_INT(id));
	account(state, id,
		DB_NUMBER(&state->db, "SELECT class FROM audit WHERE id = ?", DB_INT(id)),
		log->edits.len + number * 2 * ROW_OVERHEAD);
}

struct recording {
	struct state *state;
	uint64_t id, gained, lost;
	size_t rows, size;
};

static void record_list(struct recording *it, const struct affected_host *host,
			const struct vec *entries, bool gained)
{
	for (size_t i = 0; i < entries->len && it->rows < AUDIT_PATHS_KEPT; i++) {
		const struct record *record = ((const struct entry *)entries->items[i])->record;
		struct ip ip = ip_is_wildcard(&host->is.ip) ? (struct ip){0} : host->is.ip;

		DB_RUN(&it->state->db, "INSERT INTO audit_paths VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)",
		       DB_INT(it->id), DB_INT(it->rows++), DB_INT(gained), DB_TEXT(host->is.nqn),
		       DB_IP(&ip), DB_TEXT(record->nqn), DB_INT(record->trtype),
		       DB_TEXT(record->traddr), DB_TEXT(record->trsvcid));
		it->size += strlen(host->is.nqn) + strlen(record->nqn) + strlen(record->traddr) +
			    ROW_OVERHEAD;
		fiber_yield();
	}
}

static bool record_host(void *context, const struct affected_host *host,
			const struct difference *difference)
{
	struct recording *it = context;

	it->gained += difference->gained_count;
	it->lost += difference->lost_count;
	record_list(it, host, &difference->lost, false);
	record_list(it, host, &difference->gained, true);
	return true;
}

void effects_record_paths(struct views *views, const struct baseline *since, struct actor actor,
			  uint64_t id)
{
	struct state *state = views->state;
	struct recording it = {state, id};

	/* With zoning off, each new entry is a path for every host, and says nothing of access. */
	if (state->old.audit_plain ||
	    (!since->settings.zoning_enabled && !state->settings.zoning_enabled))
		return;
	difference_each(views, since, HOSTS_NAMED, record_host, &it);
	if (!it.gained && !it.lost)
		return;
	if (id > state->counters.last_audit)
		audit_write(state, actor, "plan.apply", "", "%s", "");
	DB_RUN(&state->db, "UPDATE audit SET paths_gained = ?, paths_lost = ? WHERE id = ?",
	       DB_INT(it.gained), DB_INT(it.lost), DB_INT(id));
	account(state, id, audit_class_of(actor), it.size);
}
