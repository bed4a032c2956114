#include "store/audit/changes.h"

#include "store/state/audit.h"

#define ROW_OVERHEAD 32

bool changes_are_pending(const struct registry *registry, const struct zonedb *zonedb)
{
	return registry->noted.len || zonedb->replaced.bytes.len;
}

/* Only NCC changes without a record: a DDC has come or gone. */
static void write_own_record(struct state *state, struct reader entries)
{
	struct port_change change, first = {0};
	size_t set = 0, cleared = 0;
	struct buf detail = {0};

	while (entry_log_next(&entries, &change)) {
		first = first.id ? first : change;
		set += entry_log_step(&change) == STEP_NCC_SET;
		cleared += entry_log_step(&change) == STEP_NCC_CLEARED;
	}

	struct record *record =
		record_read(first.before.flags ? &first.before.record : &first.after.record);
	buf_printf(&detail, "set for %zu, cleared for %zu", set, cleared);
	audit_write_of_fabric(state, "subsystem.ncc", record->nqn, buf_text(&detail));
	record_unref(record);
	buf_free(&detail);
}

void changes_record(struct registry *registry, struct zonedb *zonedb, uint64_t after)
{
	struct state *state = registry->state;
	const struct buf *zones = &zonedb->replaced.bytes;
	struct buf entries = {0};

	if (!changes_are_pending(registry, zonedb))
		return;

	size_t count = entry_log_take(registry, &entries);
	if (count && state->counters.last_audit == after)
		write_own_record(state, reader_of_buf(&entries));
	if (state->counters.last_audit > after && (count || zones->len)) {
		uint64_t id = zones->len ? state->counters.last_audit : after + 1,
			 bytes = entries.len + zones->len + ROW_OVERHEAD;
		enum audit_class class =
			DB_NUMBER(&state->db, "SELECT class FROM audit WHERE id = ?", DB_INT(id));

		DB_RUN(&state->db, "INSERT INTO audit_changes VALUES (?, ?, ?, ?, ?, ?)",
		       DB_INT(id), DB_INT(state->wall_ms), DB_INT(bytes), DB_INT(count),
		       DB_BLOB(entries.data, entries.len), DB_BLOB(zones->data, zones->len));
		state->counters.audit_bytes[class] += bytes;
	}
	buf_free(&entries);
	changes_drop(registry, zonedb);
}

void changes_drop(struct registry *registry, struct zonedb *zonedb)
{
	buf_free(&registry->noted);
	zone_log_free(&zonedb->replaced);
}
