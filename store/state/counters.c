#include "store/state/counters.h"

static const struct {
	const char *name;
	size_t offset;
} counter_names[] = {
	{"applied_index", offsetof(struct counters, applied_index)},
	{"clock", offsetof(struct counters, clock)},
	{"revision", offsetof(struct counters, revision)},
	{"last_entry", offsetof(struct counters, last_entry)},
	{"last_key", offsetof(struct counters, last_key)},
	{"last_zone", offsetof(struct counters, last_zone)},
	{"last_zone_row", offsetof(struct counters, last_zone_row)},
	{"last_fence", offsetof(struct counters, last_fence)},
	{"last_history", offsetof(struct counters, last_history)},
	{"last_ddc", offsetof(struct counters, last_ddc)},
	{"ddcs_stamp", offsetof(struct counters, ddcs_stamp)},
	{"last_audit", offsetof(struct counters, last_audit)},
	{"audit_admin", offsetof(struct counters, audit_written[AUDIT_ADMIN])},
	{"audit_fabric", offsetof(struct counters, audit_written[AUDIT_FABRIC])},
	{"audit_dropped", offsetof(struct counters, audit_dropped)},
	{"audit_lost", offsetof(struct counters, audit_lost)},
	{"audit_admin_bytes", offsetof(struct counters, audit_bytes[AUDIT_ADMIN])},
	{"audit_fabric_bytes", offsetof(struct counters, audit_bytes[AUDIT_FABRIC])},
	{"everyone_70h", offsetof(struct counters, everyone_stamp[LOG_DISCOVERY])},
	{"everyone_71h", offsetof(struct counters, everyone_stamp[LOG_HOSTS])},
	{"unfiltered_70h", offsetof(struct counters, unfiltered_stamp[LOG_DISCOVERY])},
	{"unfiltered_71h", offsetof(struct counters, unfiltered_stamp[LOG_HOSTS])},
	{"requests_since", offsetof(struct counters, requests_since)},
	{"unfiltered_ncc", offsetof(struct counters, ncc_stamp)},
	{"last_review", offsetof(struct counters, last_review)},
	{"emergencies", offsetof(struct counters, emergencies)},
	{"emergency_time", offsetof(struct counters, emergency_ms)},
};
_Static_assert(ARRAY_LEN(counter_names) * sizeof(uint64_t) == sizeof(struct counters),
	       "every counter is stored");

static uint64_t *counter(struct counters *counters, size_t i)
{
	return (uint64_t *)((char *)counters + counter_names[i].offset);
}

void counters_load(struct counters *counters, struct db *db)
{
	for (size_t i = 0; i < ARRAY_LEN(counter_names); i++)
		*counter(counters, i) = DB_NUMBER(db, "SELECT value FROM counters WHERE name = ?",
						  DB_TEXT(counter_names[i].name));
}

void counters_save(struct counters *counters, struct counters *saved, struct db *db)
{
	for (size_t i = 0; i < ARRAY_LEN(counter_names); i++)
		if (*counter(counters, i) != *counter(saved, i))
			DB_RUN(db, "REPLACE INTO counters VALUES (?, ?)",
			       DB_TEXT(counter_names[i].name), DB_INT(*counter(counters, i)));
	*saved = *counters;
}
