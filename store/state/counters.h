/* The state machine's numbers: its place in the log, its clock, and the last id of each kind. */
#pragma once

#include "store/sqlite/db.h"

enum log_kind {
	LOG_DISCOVERY, /* 70h */
	LOG_HOSTS,     /* 71h */
	LOGS
};

/* The two are counted apart, so that a busy fabric cannot push out what people did. */
enum audit_class {
	AUDIT_ADMIN,
	AUDIT_FABRIC,
	AUDIT_CLASSES
};

/* All 64 bits wide, so that they can be stored by one table of names. */
struct counters {
	uint64_t applied_index;
	uint64_t clock;	   /* milliseconds that leaders have seen pass; the time of leases */
	uint64_t revision; /* the number of commands that changed something */
	uint64_t last_entry, last_key, last_zone, last_zone_row, last_fence, last_history, last_ddc;
	uint64_t ddcs_stamp; /* the revision that last changed a DDC */
	uint64_t last_audit, audit_written[AUDIT_CLASSES], audit_dropped;
	uint64_t audit_lost;		     /* records that were dropped for want of room */
	uint64_t audit_bytes[AUDIT_CLASSES]; /* under the old rule audit_by_count, of effects alone
					      */
	uint64_t everyone_stamp[LOGS], unfiltered_stamp[LOGS];
	uint64_t requests_since; /* the clock from which on repeats are known; 0 for always */
	uint64_t ncc_stamp;	 /* see stamps_unfiltered_ncc */
	uint64_t last_review;
	uint64_t emergencies, emergency_ms; /* changes that went round require_review; the last */
};

void counters_load(struct counters *counters, struct db *db);
/* Writes those that differ from saved, which it then updates. */
void counters_save(struct counters *counters, struct counters *saved, struct db *db);
