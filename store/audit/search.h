/* Reads the audit log. */
#pragma once

#include "store/audit/reach.h"

/* What is NULL or 0 selects everything. */
struct audit_filter {
	uint64_t since_ms, until_ms; /* the first counts, and the second does not */
	const char *actor;
	const char *action; /* whole, or up to its dot */
	const char *target; /* or the name of a zone or alias that was edited */
	const char *alias;  /* that was edited */
	/* A record must concern the host and the subsystem of one of these, which have their
	 * shifts. */
	const struct reach *about[2];
	/* Records need paths, entries or an agent's word. They list all, held paths too, and no
	 * edits. */
	bool for_timeline;
	/* Called between records. May be NULL. */
	void (*pass)(void *context);
	void *context;
};

/*
 * A new array of at most limit records: those after id, or with newest_first those before it. Each
 * lists the first few of its edits, entries and paths that the filter selects. May yield.
 */
json_t *audit_search(struct state *state, const struct audit_filter *filter, uint64_t id,
		     bool newest_first, size_t limit);
/* A new object with all that is kept of one record, or NULL. May yield. */
json_t *audit_record(struct state *state, uint64_t id);
