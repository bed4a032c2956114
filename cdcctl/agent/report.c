#include "cdcctl/agent/report.h"

#include "common/agent_protocol.h"

/* Of the hosts in a detail. */
#define NAMED_MAX 3

struct report {
	const struct enforcer *enforcer;
	const char *cluster;
	size_t room; /* for more differences */
	size_t omitted;
	json_t *hosts, *places; /* in order, and by NQN */
	json_t *sample;
};

/* How the hosts of one list differ from the zones. */
struct tally {
	struct vec hosts[DIFFERENCES];
};

static enum host_difference difference_of(const struct report *report, const struct host_list *list,
					  const struct listed_host *host)
{
	if (host->present && !host->keys && !host_is_ours(host) &&
	    strcmp(NQN_OF(host), report->cluster) == 0)
		return DIFFERENCE_CDC_WITHOUT_KEY;
	if (host->waits == WAITS_FOR_APPROVAL)
		return host->zoned ? DIFFERENCE_GRANT_WAITS : DIFFERENCE_REVOCATION_WAITS;
	if (!list->governed || list->open)
		return DIFFERENCES;
	if (host->waits == WAITS_FOR_KEY)
		return DIFFERENCE_NEEDS_KEY;
	if (host->zoned)
		return host->present ? DIFFERENCES : DIFFERENCE_MISSING;
	if (!report->enforcer->policy.enforce)
		return host->present ? DIFFERENCE_EXTRA : DIFFERENCES;
	if (host->wanted.access == ACCESS_DISCONNECTING)
		return DIFFERENCE_CONNECTED;
	if (host_is_ours(host))
		return DIFFERENCE_LEAVING;
	return host->present ? DIFFERENCE_EXTRA : DIFFERENCES;
}

static void add_clause(struct buf *detail, const char *clause)
{
	buf_printf(detail, "%s%s", detail->len ? "; " : "", clause);
}

static void name_hosts(const struct report *report, struct buf *detail, const char *clause,
		       const struct vec *hosts)
{
	size_t named = report->room ? MIN_OF(hosts->len, NAMED_MAX) : 0;

	add_clause(detail, clause);
	for (size_t i = 0; i < named; i++)
		buf_printf(detail, "%s%s", i ? ", " : ": ",
			   NQN_OF((const struct listed_host *)hosts->items[i]));
	if (named < hosts->len)
		buf_printf(detail, named ? " and %zu more" : ": %zu", hosts->len - named);
}

/* Returns the state, or NULL if all is well. */
static const char *explain(const struct report *report, const struct host_list *list,
			   const struct tally *tally, struct buf *detail)
{
	static const struct {
		const char *clause;
		bool drifts;
	} meanings[DIFFERENCES] = {
		[DIFFERENCE_MISSING] = {"zoned but not allowed", true},
		[DIFFERENCE_NEEDS_KEY] = {"needs a key on the target, as its other hosts have",
					  true},
		[DIFFERENCE_EXTRA] = {"allowed but in no zone", true},
		[DIFFERENCE_CDC_WITHOUT_KEY] =
			{"the CDC's NQN, which any host can read, is allowed "
			 "without a key",
			 true},
		[DIFFERENCE_CONNECTED] = {"revoked but not disconnected", true},
		[DIFFERENCE_LEAVING] = {"revoked after the grace period"},
		[DIFFERENCE_GRANT_WAITS] = {"allowed after approval"},
		[DIFFERENCE_REVOCATION_WAITS] = {"revoked after approval"},
	};
	const struct enforcer *enforcer = report->enforcer;
	bool drifts = list->trouble || list->has_unnamed;
	bool settling = enforcer->policy.enforce && list->stale;

	if (list->open)
		add_clause(detail, "allow_any_host is on");
	if (list->trouble)
		add_clause(detail, list->trouble);
	if (list->has_unnamed && !list->open)
		add_clause(detail, "a zone has a host without an NQN, which cannot be allowed");
	for (enum host_difference kind = 0; kind < DIFFERENCES; kind++) {
		if (!tally->hosts[kind].len)
			continue;
		name_hosts(report, detail, meanings[kind].clause, &tally->hosts[kind]);
		drifts |= meanings[kind].drifts && !(settling && kind == DIFFERENCE_MISSING);
	}
	if (enforcer->policy.enforce && list->wanted.disconnect_at_ms && !list->trouble)
		add_clause(detail,
			   "hosts that were shut out are disconnected after the grace period");
	if (!detail->len)
		return NULL;
	return list->open ? "open" : drifts ? "drifted" : "pending";
}

static json_t *place_of(struct report *report, const char *nqn)
{
	if (!json_object_get(report->places, nqn)) {
		json_object_set_new_nocheck(report->places, nqn,
					    json_of_u64(json_array_size(report->hosts)));
		json_array_append_new(report->hosts, json_of_text(nqn));
	}
	return json_object_get(report->places, nqn);
}

/* A new object. */
static json_t *list_differences(struct report *report, const struct tally *tally)
{
	json_t *differences = json_object();

	for (const struct json_word *it = difference_words; it->word; it++) {
		const struct vec *hosts = &tally->hosts[it->value];
		size_t count = MIN_OF(hosts->len, report->room);
		json_t *places = count ? json_array() : NULL;

		for (size_t i = 0; i < count; i++)
			json_array_append(
				places,
				place_of(report,
					 NQN_OF((const struct listed_host *)hosts->items[i])));
		json_object_set_new(differences, it->word, places);
		report->room -= count;
		report->omitted += hosts->len - count;
	}
	return differences;
}

/* A new object, or NULL if all is well. */
static json_t *describe(struct report *report, const struct host_list *list)
{
	struct tally tally = {0};
	struct buf detail = {0};
	json_t *item = NULL;

	HOSTS_EACH (host, list) {
		enum host_difference kind = difference_of(report, list, host);

		if (kind != DIFFERENCES)
			vec_push(&tally.hosts[kind], host);
		if (host->waits == WAITS_FOR_APPROVAL &&
		    json_array_size(report->sample) < AGENT_SAMPLE_MAX)
			json_array_append_new(report->sample,
					      json_pack("{so so}", "host",
							json_of_text(NQN_OF(host)), "subsystem",
							json_of_text(NQN_OF(list))));
	}

	const char *state = explain(report, list, &tally, &detail);
	if (state)
		item = json_pack("{ss so so}", "state", state, "detail",
				 json_of_text(buf_text(&detail)), "differences",
				 list_differences(report, &tally));
	for (enum host_difference kind = 0; kind < DIFFERENCES; kind++)
		vec_free(&tally.hosts[kind]);
	buf_free(&detail);
	return item;
}

/* The last release's CDC takes a sample in place of the differences, and no actions. */
static void keep_to_first_version(json_t *whole, json_t *sample)
{
	static const char *const later[] = {"close_open", "hosts", "omitted", "actions", "acted"};
	const char *nqn;
	json_t *item;

	for (size_t i = 0; i < ARRAY_LEN(later); i++)
		json_object_del(whole, later[i]);
	json_object_foreach (json_object_get(whole, "subsystems"), nqn, item)
		json_object_del(item, "differences");
	json_object_set(json_object_get(whole, "waiting"), "sample", sample);
}

static json_t *build(const struct enforcer *enforcer, const json_t *log, const json_t *waiting,
		     json_t *actions, size_t room)
{
	const char *cluster = json_string_value(json_object_get(log, "cluster"));
	struct report report = {enforcer,     cluster ? cluster : "", room,	   0,
				json_array(), json_object(),	      json_array()};
	json_t *subsystems = json_object();
	size_t count = json_array_size(actions);

	LISTS_EACH (list, &enforcer->lists)
		if (list->exists)
			json_object_set_new(subsystems, NQN_OF(list), describe(&report, list));

	json_t *whole = json_pack(
		"{ss sb sb so so so so* sO* so}", "target", enforcer->target.kind->name, "enforce",
		enforcer->policy.enforce, "close_open", enforcer->policy.close_open, "subsystems",
		subsystems, "hosts", report.hosts, "omitted", json_of_u64(report.omitted),
		"waiting", json_deep_copy(waiting), "actions", count ? actions : NULL, "acted",
		json_of_u64(count ? (uint64_t)json_integer_value(
					    json_array_get(json_array_get(actions, count - 1), 0))
				  : enforcer->ledger.last_action));
	if (json_integer_value(json_object_get(log, "report_version")) < AGENT_REPORT_VERSION)
		keep_to_first_version(whole, report.sample);
	json_decref(report.places);
	json_decref(report.sample);
	return whole;
}

/* With some room left for the message around it. */
static bool fits(const json_t *report)
{
	struct buf text = {0};

	json_write(&text, report);
	buf_printf(&text, "%64s", ",,,,");

	bool ok = text.len <= AGENT_MESSAGE_MAX && agent_message_is_simple(reader_of_buf(&text));
	buf_free(&text);
	return ok;
}

json_t *report_make(struct enforcer *enforcer, const json_t *log, const json_t *waiting)
{
	json_t *actions = ledger_actions(&enforcer->ledger, AGENT_ACTIONS_MAX), *report = NULL;

	for (size_t room = AGENT_VALUES_MAX; !report; room /= 2) {
		report = build(enforcer, log, waiting, actions, room);
		if (room && !fits(report)) {
			json_decref(report);
			report = NULL;
		}
	}
	json_decref(actions);
	return report;
}

bool report_delivered(struct enforcer *enforcer, const json_t *report, struct error *error)
{
	if (!json_object_get(report, "actions"))
		return true;
	ledger_drop_actions(&enforcer->ledger,
			    (uint64_t)json_integer_value(json_object_get(report, "acted")));
	return ledger_save(&enforcer->ledger, &enforcer->lists, error);
}

bool report_is_early(const struct enforcer *enforcer)
{
	LISTS_EACH (list, &enforcer->lists)
		if (enforcer->policy.enforce && list->exists && list->zoned && list->stale)
			return true;
	return false;
}
