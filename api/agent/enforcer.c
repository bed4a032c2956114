#include "api/agent/enforcer.h"

#include <inttypes.h>
#include <stdarg.h>
#include <xxhash.h>

#include "common/clock.h"
#include "common/text.h"

#define SAMPLE_MAX 100
#define ID_SIZE 17

/* The hosts that are ours and no longer wanted, on all lists. */
struct surplus {
	json_t *hosts, *sample; /* of those that nobody has approved */
	uint64_t hash;
};

void enforcer_say(const char *format, ...)
{
	struct buf line = {0};
	char text[1024];
	va_list args;

	va_start(args, format);
	vsnprintf(text, sizeof(text), format, args);
	va_end(args);
	text_escape(&line, text);
	puts(buf_text(&line));
	fflush(stdout);
	buf_free(&line);
}

static bool acts_on(const struct enforcer *enforcer, const struct host_list *list)
{
	const struct policy *policy = &enforcer->policy;

	return policy->enforce && list->governed && list->exists &&
	       (!list->open || (policy->close_open && list->zoned));
}

static void clear_wishes(struct host_lists *lists)
{
	INDEX_EACH (link, &lists->by_nqn) {
		struct host_list *list = link->item;

		list->governed = list->zoned = list->has_unnamed = false;
		INDEX_EACH (host, &list->hosts)
			((struct listed_host *)host->item)->wanted = false;
	}
}

static struct host_list *find_list(const struct enforcer *enforcer, const json_t *nqn)
{
	return json_is_string(nqn)
		       ? index_find(&enforcer->lists.by_nqn, key_str(json_string_value(nqn)))
		       : NULL;
}

static void take_grant(struct host_list *list, const json_t *grant)
{
	struct error unused;
	json_t *host;
	size_t i;

	list->has_unnamed |= json_integer_value(json_object_get(grant, "unnamed")) > 0;
	json_array_foreach (json_object_get(grant, "hosts"), i, host)
		if (json_is_string(host) && nqn_check(json_string_value(host), &unused))
			list->zoned = host_lists_obtain(list, json_string_value(host))->wanted =
				true;
}

static void take_grants(struct enforcer *enforcer, const json_t *log)
{
	const json_t *subsystems = json_object_get(log, "subsystems");
	struct host_list *list;
	json_t *item, *place;
	size_t i, k;

	json_array_foreach (subsystems, i, item)
		if ((list = find_list(enforcer, item)))
			list->governed = true;
	json_array_foreach (json_object_get(log, "grants"), i, item)
		json_array_foreach (json_object_get(item, "subsystems"), k, place)
			if ((list = find_list(enforcer,
					      json_array_get(subsystems,
							     (size_t)json_integer_value(place)))))
				take_grant(list, item);
}

static uint64_t since_of(const json_t *log)
{
	return (uint64_t)json_integer_value(json_object_get(log, "since"));
}

static bool is_surplus(const struct enforcer *enforcer, const struct host_list *list,
		       const struct listed_host *host)
{
	return acts_on(enforcer, list) && host->ours && host->present && !host->wanted;
}

static bool is_due(const struct enforcer *enforcer, const struct listed_host *host, uint64_t now)
{
	return enforcer->policy.dry_run || !enforcer->policy.grace_ms ||
	       (host->surplus_ms && now >= host->surplus_ms + enforcer->policy.grace_ms);
}

bool enforcer_plan(struct enforcer *enforcer, const json_t *log)
{
	uint64_t now = clock_steady_ms();
	bool work = false;

	clear_wishes(&enforcer->lists);
	/* Until the cluster has taken our first report, we cannot tell which one it is. */
	if (json_is_true(json_object_get(log, "zoning")) &&
	    json_is_array(json_object_get(log, "grants")) &&
	    (since_of(log) || enforcer->policy.dry_run))
		take_grants(enforcer, log);
	INDEX_EACH (link, &enforcer->lists.by_nqn) {
		const struct host_list *list = link->item;

		if (!acts_on(enforcer, list))
			continue;
		work |= list->open;
		INDEX_EACH (host_link, &list->hosts) {
			const struct listed_host *host = host_link->item;

			work |= (host->wanted && !host->present) ||
				(is_surplus(enforcer, list, host) && is_due(enforcer, host, now));
		}
	}
	return work;
}

static void note_cluster(struct ledger *ledger, const json_t *log, bool dry_run)
{
	const char *nqn = json_string_value(json_object_get(log, "cluster"));

	if (!nqn || !(since_of(log) || dry_run) ||
	    (ledger->since == since_of(log) && strcmp(ledger->cluster, nqn) == 0))
		return;
	ledger->in_doubt = ledger->cluster[0];
	if (ledger->in_doubt)
		enforcer_say("the cluster is another, was restored, or has forgotten this agent");
	text_copy(ledger->cluster, sizeof(ledger->cluster), nqn);
	ledger->since = since_of(log);
	ledger_save_cluster(ledger);
}

static void add_surplus(struct surplus *surplus, const struct host_list *list,
			const struct listed_host *host)
{
	const char *subsystem = NQN_OF(list), *nqn = NQN_OF(host);

	if (host->approved)
		return;
	json_object_set_new(surplus->hosts, nqn, json_true());
	surplus->hash +=
		XXH3_64bits_withSeed(nqn, strlen(nqn), XXH3_64bits(subsystem, strlen(subsystem)));
	if (json_array_size(surplus->sample) < SAMPLE_MAX)
		json_array_append_new(surplus->sample,
				      json_pack("{so so}", "host", json_of_text(nqn), "subsystem",
						json_of_text(subsystem)));
}

/* Enters what is about to be added, and starts and stops the grace periods. */
static void survey(struct enforcer *enforcer, struct host_list *list, struct surplus *surplus)
{
	INDEX_EACH (link, &list->hosts) {
		struct listed_host *host = link->item;

		if (acts_on(enforcer, list) && host->wanted && host->present && !host->ours &&
		    enforcer->policy.adopt)
			enforcer_say("%s %s on %s",
				     enforcer->policy.dry_run ? "would adopt" : "adopted",
				     NQN_OF(host), NQN_OF(list));
		if (acts_on(enforcer, list) &&
		    (!host->present || (host->wanted && enforcer->policy.adopt)))
			ledger_set_ours(&enforcer->ledger, list, host, host->wanted);
		if (!is_surplus(enforcer, list, host)) {
			host->surplus_ms = 0;
			host->approved = false;
			continue;
		}
		if (!host->surplus_ms)
			host->surplus_ms = clock_steady_ms();
		add_surplus(surplus, list, host);
	}
}

/* The revocation that waits for a person, as a new object, or NULL. */
static json_t *hold_back(const struct enforcer *enforcer, const struct surplus *surplus)
{
	size_t hosts = json_object_size(surplus->hosts);
	char id[ID_SIZE];

	if (hosts <= (enforcer->ledger.in_doubt ? 0 : enforcer->policy.revoke_max))
		return NULL;
	snprintf(id, sizeof(id), "%016" PRIx64, surplus->hash);
	return json_pack("{ss ss so sO}", "id", id, "reason",
			 enforcer->ledger.in_doubt ? "the cluster is another, or was restored"
						   : "more hosts than --revoke-max allows at once",
			 "hosts", json_of_u64(hosts), "sample", surplus->sample);
}

/* What one list differs in, once the agent has done what it may. */
struct remainder {
	size_t missing, foreign, leaving;
	bool failed;
	struct error failure;
};

static void perform(struct enforcer *enforcer, const struct host_list *list,
		    struct listed_host *host, struct remainder *left)
{
	const struct target *target = &enforcer->target;
	struct error error;

	if (enforcer->policy.dry_run) {
		enforcer_say("would %s %s on %s", host->wanted ? "allow" : "revoke", NQN_OF(host),
			     NQN_OF(list));
	} else if ((host->wanted ? target->kind->allow : target->kind->revoke)(
			   target, NQN_OF(list), NQN_OF(host), &error)) {
		enforcer_say("%s %s on %s", host->wanted ? "allowed" : "revoked", NQN_OF(host),
			     NQN_OF(list));
	} else {
		left->failed = true;
		error_format(&left->failure, "cannot %s %s: %s", host->wanted ? "allow" : "revoke",
			     NQN_OF(host), error.text);
		return;
	}
	host->present = host->wanted;
}

static void close_list(struct enforcer *enforcer, struct host_list *list, struct remainder *left)
{
	const struct target *target = &enforcer->target;

	list->open = left->failed = !enforcer->policy.dry_run &&
				    !target->kind->close(target, NQN_OF(list), &left->failure);
	if (!list->open)
		enforcer_say("%s allow_any_host off on %s",
			     enforcer->policy.dry_run ? "would turn" : "turned", NQN_OF(list));
}

static void change_list(struct enforcer *enforcer, struct host_list *list, bool waiting,
			struct remainder *left)
{
	uint64_t now = clock_steady_ms();

	INDEX_EACH (link, &list->hosts) {
		struct listed_host *host = link->item;
		bool revocable = is_surplus(enforcer, list, host) && (!waiting || host->approved);
		uint64_t due = host->surplus_ms + enforcer->policy.grace_ms;

		if ((host->wanted && !host->present) ||
		    (revocable && is_due(enforcer, host, now))) {
			perform(enforcer, list, host, left);
			ledger_set_ours(&enforcer->ledger, list, host, host->present);
		} else if (revocable && (!enforcer->due_ms || due < enforcer->due_ms)) {
			enforcer->due_ms = due;
		}
	}
}

static void count_remainder(const struct enforcer *enforcer, const struct host_list *list,
			    struct remainder *left)
{
	INDEX_EACH (link, &list->hosts) {
		const struct listed_host *host = link->item;

		left->missing += host->wanted && !host->present;
		left->leaving += is_surplus(enforcer, list, host);
		left->foreign +=
			host->present && !host->wanted && !is_surplus(enforcer, list, host);
	}
}

static json_t *verdict(const char *state, json_t *detail)
{
	return json_pack("{ss so}", "state", state, "detail", detail);
}

/* A new object, or NULL if all is well. */
static json_t *describe(const struct host_list *list, const struct remainder *left, bool waiting)
{
	if (list->open)
		return verdict("open", json_string("allow_any_host is on"));
	if (!list->governed)
		return NULL;
	if (left->failed)
		return verdict("drifted", json_of_text(left->failure.text));
	if (left->missing)
		return verdict("drifted",
			       json_sprintf("%zu zoned hosts are not allowed", left->missing));
	if (left->foreign)
		return verdict(
			"drifted",
			json_sprintf("%zu hosts are allowed that no zone has, and that the agent "
				     "did not add",
				     left->foreign));
	if (list->has_unnamed)
		return verdict(
			"drifted",
			json_string("a zone has a host without an NQN, which cannot be allowed"));
	if (left->leaving)
		return verdict("pending",
			       json_sprintf("%zu hosts are revoked after %s", left->leaving,
					    waiting ? "approval" : "the grace period"));
	return NULL;
}

static json_t *change_lists(struct enforcer *enforcer, bool waiting)
{
	json_t *subsystems = json_object();

	enforcer->due_ms = 0;
	INDEX_EACH (link, &enforcer->lists.by_nqn) {
		struct host_list *list = link->item;
		struct remainder left = {0};

		if (acts_on(enforcer, list) && list->open)
			close_list(enforcer, list, &left);
		if (acts_on(enforcer, list) && !list->open)
			change_list(enforcer, list, waiting, &left);
		count_remainder(enforcer, list, &left);

		json_t *state = list->exists ? describe(list, &left, waiting) : NULL;
		if (state)
			json_object_set_new(subsystems, NQN_OF(list), state);
	}
	return subsystems;
}

static void approve_surplus(struct host_lists *lists)
{
	INDEX_EACH (link, &lists->by_nqn)
		INDEX_EACH (host_link, &((struct host_list *)link->item)->hosts) {
			struct listed_host *host = host_link->item;

			host->approved = host->surplus_ms;
		}
}

/* Doubt ends only once the cluster has spoken for every list that has a host of ours. */
static bool agrees_with_cluster(const struct enforcer *enforcer)
{
	INDEX_EACH (link, &enforcer->lists.by_nqn) {
		const struct host_list *list = link->item;

		INDEX_EACH (host_link, &list->hosts) {
			const struct listed_host *host = host_link->item;

			if (host->ours && host->present && !host->wanted)
				return false;
		}
	}
	return true;
}

json_t *enforcer_act(struct enforcer *enforcer, const json_t *log, struct error *error)
{
	struct surplus surplus = {json_object(), json_array()};
	struct ledger *ledger = &enforcer->ledger;
	json_t *subsystems = NULL;

	note_cluster(ledger, log, enforcer->policy.dry_run);
	INDEX_EACH (link, &enforcer->lists.by_nqn)
		survey(enforcer, link->item, &surplus);

	json_t *waiting = hold_back(enforcer, &surplus);
	if (waiting &&
	    json_equal(json_object_get(waiting, "id"), json_object_get(log, "approved"))) {
		approve_surplus(&enforcer->lists);
		json_decref(waiting);
		waiting = NULL;
	}
	if (ledger_commit(ledger, error))
		subsystems = change_lists(enforcer, waiting && !enforcer->policy.dry_run);
	if (ledger->in_doubt && agrees_with_cluster(enforcer)) {
		ledger->in_doubt = false;
		ledger_save_cluster(ledger);
	}
	host_lists_tidy(&enforcer->lists);
	json_decref(surplus.hosts);
	json_decref(surplus.sample);

	json_t *report =
		json_pack("{ss sb so* so*}", "target", enforcer->target.kind->name, "enforce",
			  enforcer->policy.enforce, "subsystems", subsystems, "waiting", waiting);
	if (ledger_commit(ledger, error))
		return report;
	json_decref(report);
	return NULL;
}
