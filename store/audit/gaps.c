#include "store/audit/gaps.h"

#include "common/text.h"
#include "store/state/audit.h"

void gaps_add(struct state *state, struct gap gap)
{
	DB_RUN(&state->db,
	       "INSERT INTO audit_gaps VALUES (?, ?, ?, ?, ?, ?, ?) ON CONFLICT DO UPDATE SET"
	       " since = min(since, excluded.since), until = max(until, excluded.until),"
	       " records = records + excluded.records, changes = changes OR excluded.changes",
	       DB_INT(gap.reason), DB_TEXT(gap.actor),
	       DB_INT(gap.reason == GAP_RESTORE ? gap.until_ms : 0), DB_INT(gap.since_ms),
	       DB_INT(gap.until_ms), DB_INT(gap.records), DB_INT(gap.had_changes));
}

void gaps_expire(struct state *state, uint64_t until_ms)
{
	DB_RUN(&state->db, "DELETE FROM audit_gaps WHERE until < ?", DB_INT(until_ms));
}

static json_t *explain(const struct gap *gap)
{
	char since[TIME_TEXT_SIZE], until[TIME_TEXT_SIZE];

	text_from_time(since, gap->since_ms);
	text_from_time(until, gap->until_ms);
	switch (gap->reason) {
	case GAP_AGE:
		return json_sprintf("records up to %s were older than audit_retention_days", until);
	case GAP_SIZE:
		return json_sprintf(
			"the audit log was full, and dropped %llu records of %s, from %s "
			"to %s",
			(unsigned long long)gap->records, gap->actor[0] ? gap->actor : "everyone",
			since, until);
	case GAP_COUNT:
		return json_sprintf("an earlier release dropped records from before %s", until);
	case GAP_UPGRADE:
		return json_sprintf(
			"before the upgrade at %s, records do not have all that changed "
			"a page",
			until);
	case GAP_RESTORE:
		return json_sprintf("what happened from %s until the restore or recovery at %s is "
				    "lost",
				    since, until);
	default:
		return json_sprintf(
			"too much has changed to work out all paths before %s; ask about "
			"less",
			until);
	}
}

json_t *gap_json(const struct gap *gap)
{
	static const char *const reasons[] = {"age",	 "size",    "count",
					      "upgrade", "restore", "effort"};

	return json_pack("{ss so* so* so so* so*}", "reason", reasons[gap->reason], "actor",
			 gap->actor[0] ? json_of_text(gap->actor) : NULL, "since",
			 gap->since_ms ? json_of_time(gap->since_ms) : NULL, "until",
			 json_of_time(gap->until_ms), "records",
			 gap->records ? json_of_u64(gap->records) : NULL, "detail", explain(gap));
}

static bool may_be_of(const struct gap *gap, const char *actor)
{
	if (!actor || !gap->actor[0] || strcmp(gap->actor, actor) == 0)
		return true;
	return strcmp(gap->actor, GAP_ACTOR_FABRIC) == 0 &&
	       (audit_class_of((struct actor){actor}) == AUDIT_FABRIC ||
		strcmp(actor, ACTOR_SELF.who) == 0);
}

static bool concerns(const struct gap *gap, const struct gap_filter *filter)
{
	if (gap->until_ms < filter->since_ms)
		return false;
	if (filter->worked_out && gap->had_changes)
		return true;
	return gap->reason != GAP_UPGRADE && gap->since_ms < filter->until_ms &&
	       may_be_of(gap, filter->actor);
}

json_t *gaps_list(struct state *state, const struct gap_filter *filter)
{
	sqlite3_stmt *rows = db_query(&state->db, "SELECT * FROM audit_gaps ORDER BY until", NULL);
	json_t *list = json_array();

	while (db_next(rows)) {
		struct gap gap = {db_int(rows, 0), db_text(rows, 1), db_int(rows, 3),
				  db_int(rows, 4), db_int(rows, 5),  db_int(rows, 6)};

		if (concerns(&gap, filter))
			json_array_append_new(list, gap_json(&gap));
	}
	if (state->old.audit_by_count && filter->worked_out)
		json_array_append_new(list,
				      gap_json(&(struct gap){GAP_UPGRADE, "", 0, state->wall_ms}));
	return list;
}
