#include "cdcctl/agent/decide.h"

#include <inttypes.h>
#include <xxhash.h>

#include "cdcctl/agent/keys.h"
#include "common/clock.h"

#define ID_SIZE 17

static uint64_t since_of(const json_t *object)
{
	return (uint64_t)json_integer_value(json_object_get(object, "since"));
}

static struct host_list *find_list(const struct enforcer *enforcer, const json_t *nqn)
{
	return host_lists_find(&enforcer->lists, json_string_value(nqn));
}

/* Every page shows the CDC's own NQN, so allowing that would allow anyone. */
static void take_grant(struct host_list *list, const json_t *grant, const json_t *cluster)
{
	struct error unused;
	json_t *host;
	size_t i;

	list->has_unnamed |= json_integer_value(json_object_get(grant, "unnamed")) > 0;
	json_array_foreach (json_object_get(grant, "hosts"), i, host)
		if (json_is_string(host) && nqn_check(json_string_value(host), &unused) &&
		    !json_equal(host, cluster))
			list->zoned = host_lists_obtain(list, json_string_value(host))->zoned =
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
	json_array_foreach (json_object_get(log, "reopen"), i, item)
		if ((list = find_list(enforcer, item)))
			list->reopen = true;
	json_array_foreach (json_object_get(log, "grants"), i, item)
		json_array_foreach (json_object_get(item, "subsystems"), k, place)
			if ((list = find_list(enforcer,
					      json_array_get(subsystems,
							     (size_t)json_integer_value(place)))))
				take_grant(list, item, json_object_get(log, "cluster"));
}

static bool acts_on(const struct enforcer *enforcer, const struct host_list *list)
{
	const struct policy *policy = &enforcer->policy;

	return policy->enforce && list->governed && list->exists &&
	       enforcer_is_settled(enforcer, list) &&
	       (!list->open || list->wanted.closed || (policy->close_open && list->zoned));
}

static bool is_in_line(const struct enforcer *enforcer, const struct listed_host *host)
{
	if (host->zoned)
		return host_belongs_on_list(host) && !host->wanted.revoke_at_ms;
	return !host_belongs_on_list(host) && !(host->present && enforcer->policy.exclusive);
}

void decide_take_zones(struct enforcer *enforcer, const json_t *log)
{
	LISTS_EACH (list, &enforcer->lists) {
		list->governed = list->zoned = list->has_unnamed = list->reopen = false;
		HOSTS_EACH (host, list)
			host->zoned = false;
	}
	/* Until the cluster has taken our first report, we cannot tell which one it is. */
	if (json_is_true(json_object_get(log, "zoning")) &&
	    json_is_array(json_object_get(log, "grants")) &&
	    (since_of(log) || enforcer->policy.dry_run))
		take_grants(enforcer, log);
	LISTS_EACH (list, &enforcer->lists) {
		if (!acts_on(enforcer, list))
			continue;
		list->stale |= list->open || list->reopen;
		HOSTS_EACH (host, list)
			list->stale |= !is_in_line(enforcer, host);
	}
}

static bool is_same_cluster(const struct enforcer *enforcer, const json_t *log)
{
	const json_t *agent = enforcer->ledger.maps[LEDGER_AGENT];

	return since_of(agent) == since_of(log) &&
	       json_equal(json_object_get(agent, "cluster"), json_object_get(log, "cluster"));
}

/* A revocation that is under way was the word of the cluster before, and goes on. */
static void note_cluster(struct enforcer *enforcer, const json_t *log)
{
	json_t *agent = enforcer->ledger.maps[LEDGER_AGENT], *nqn = json_object_get(log, "cluster");

	if (!json_is_string(nqn) || !(since_of(log) || enforcer->policy.dry_run) ||
	    is_same_cluster(enforcer, log))
		return;
	if (enforcer_cluster(enforcer)[0])
		enforcer_say("the cluster is another, was restored, or has forgotten this agent");
	LISTS_EACH (list, &enforcer->lists) {
		list->wanted.in_doubt = list->wanted.known;
		HOSTS_EACH (host, list)
			host->wanted.approved = host->wanted.revoke_at_ms;
	}
	json_object_set(agent, "cluster", nqn);
	json_object_set_new(agent, "since", json_of_u64(since_of(log)));
}

static void keep_host(struct listed_host *host)
{
	host->wanted.revoke_at_ms = host->unzoned_at_ms = 0;
	host->wanted.approved = false;
}

void decide_reprieve(struct enforcer *enforcer, const json_t *log)
{
	bool zoning_is_off = json_is_false(json_object_get(log, "zoning"));

	if (!is_same_cluster(enforcer, log))
		return;
	LISTS_EACH (list, &enforcer->lists)
		HOSTS_EACH (host, list)
			if (!list->wanted.in_doubt && (host->zoned || zoning_is_off))
				keep_host(host);
}

/* An empty list stays as strict as it was. The entry by which the CDC pulls says nothing. */
static void note_keyed(const struct enforcer *enforcer, struct host_list *list)
{
	size_t count = 0, keyed = 0;

	HOSTS_EACH (host, list) {
		if (!(host_belongs_on_list(host) || (host->present && !host->wanted.access)) ||
		    strcmp(NQN_OF(host), enforcer_cluster(enforcer)) == 0)
			continue;
		count++;
		keyed += keys_wanted(enforcer, list, host) != NULL;
	}
	if (count)
		list->wanted.keyed = keyed == count;
}

static void adopt(struct enforcer *enforcer, const struct host_list *list, struct listed_host *host)
{
	host->wanted.access = ACCESS_ALLOWED;
	enforcer_record(enforcer, ACTION_ADOPT, list, NQN_OF(host));
}

/* Settles whose a listed host is. One that a person added while it waited for us is ours. */
static void claim(struct enforcer *enforcer, const struct host_list *list, struct listed_host *host)
{
	const struct policy *policy = &enforcer->policy;

	if (host->wanted.access == ACCESS_KEPT && !host->zoned)
		host->wanted.access = ACCESS_NONE;
	if (!host->present || (host->wanted.access && host->wanted.access != ACCESS_KEPT))
		return;
	if (host->zoned && host->waits)
		host->wanted.access = ACCESS_ALLOWING;
	else if (host->zoned ? policy->adopt : policy->exclusive)
		adopt(enforcer, list, host);
	else if (host->zoned)
		host->wanted.access = ACCESS_KEPT;
}

static bool wants_grant(const struct listed_host *host)
{
	return host->zoned && (!host_belongs_on_list(host) || host->wanted.revoke_at_ms);
}

static bool wants_revocation(const struct listed_host *host)
{
	return !host->zoned && host_is_ours(host) && !host->wanted.approved;
}

/* Returns how many hosts the ordinary revocations would take, in their grace period or not. */
static size_t survey(struct enforcer *enforcer)
{
	json_t *leaving = json_object();

	LISTS_EACH (list, &enforcer->lists) {
		bool acts = acts_on(enforcer, list);

		HOSTS_EACH (host, list) {
			if (acts)
				claim(enforcer, list, host);
			host->waits = WAITS_FOR_NOTHING;
			if (acts && !list->wanted.in_doubt && wants_revocation(host))
				json_object_set_new_nocheck(leaving, NQN_OF(host), json_true());
		}
		list->wanted.known |= enforcer->policy.enforce && list->governed;
		if (acts)
			note_keyed(enforcer, list);
	}

	size_t count = json_object_size(leaving);
	json_decref(leaving);
	return count;
}

/* Marks the hosts that wait for approval. Returns a new object for them, or NULL. */
static json_t *hold_back(struct enforcer *enforcer, bool too_many)
{
	json_t *hosts = json_object();
	bool doubts = false;
	uint64_t hash = 0;
	char id[ID_SIZE];

	LISTS_EACH (list, &enforcer->lists) {
		bool in_doubt = list->wanted.in_doubt;

		if (!acts_on(enforcer, list))
			continue;
		HOSTS_EACH (host, list) {
			if (wants_grant(host) ? !in_doubt
					      : !wants_revocation(host) || !(in_doubt || too_many))
				continue;
			host->waits = WAITS_FOR_APPROVAL;
			doubts |= in_doubt;
			json_object_set_new_nocheck(hosts, NQN_OF(host), json_true());
			hash += XXH3_64bits_withSeed(
				NQN_OF(host), strlen(NQN_OF(host)),
				XXH3_64bits(NQN_OF(list), strlen(NQN_OF(list))) + host->zoned);
		}
	}

	size_t count = json_object_size(hosts);
	json_decref(hosts);
	snprintf(id, sizeof(id), "%016" PRIx64, hash);
	return count ? json_pack("{ss ss so}", "id", id, "reason",
				 doubts ? "the cluster is another, or was restored"
					: "more hosts than --revoke-max allows at once",
				 "hosts", json_of_u64(count))
		     : NULL;
}

static void decide_host(const struct enforcer *enforcer, const struct host_list *list,
			struct listed_host *host, bool approved)
{
	if (host->waits == WAITS_FOR_APPROVAL && approved) {
		host->waits = WAITS_FOR_NOTHING;
		host->wanted.approved = !host->zoned;
	}
	if (host->zoned && !host->waits && !host_belongs_on_list(host) && list->wanted.keyed &&
	    !keys_wanted(enforcer, list, host))
		host->waits = WAITS_FOR_KEY;
	if (host->zoned && !host->waits) {
		keep_host(host);
		if (!host_belongs_on_list(host))
			host->wanted.access = ACCESS_ALLOWING;
	} else if (!host->zoned && host_is_ours(host)) {
		if (!host->unzoned_at_ms)
			host->unzoned_at_ms = clock_wall_ms();
		if (host->waits)
			host->wanted.revoke_at_ms = 0;
		else if (!host->wanted.revoke_at_ms)
			host->wanted.revoke_at_ms = host->unzoned_at_ms + enforcer->policy.grace_ms;
	}
}

/* Only what the agent closed is opened, and only while nobody else has built on that. */
static bool may_reopen(const struct host_list *list)
{
	if (!list->reopen || list->zoned || !list->wanted.was_open || list->wanted.in_doubt)
		return false;
	HOSTS_EACH (host, list)
		if (host->present && !host_is_ours(host))
			return false;
	return true;
}

static void decide_list(const struct enforcer *enforcer, struct host_list *list, bool approved)
{
	bool waits = false;

	if (may_reopen(list)) {
		list->wanted.closed = false;
		HOSTS_EACH (host, list)
			host->waits = WAITS_FOR_NOTHING;
		return;
	}
	HOSTS_EACH (host, list) {
		decide_host(enforcer, list, host, approved);
		waits |= host->waits == WAITS_FOR_APPROVAL;
	}
	list->wanted.in_doubt &= waits;
	if (enforcer->policy.close_open && list->zoned && !list->wanted.closed &&
	    !(list->open && waits)) {
		list->wanted.closed = true;
		list->wanted.was_open = list->open;
	}
}

json_t *decide(struct enforcer *enforcer, const json_t *log)
{
	note_cluster(enforcer, log);
	decide_reprieve(enforcer, log);
	json_object_update(enforcer->ledger.maps[LEDGER_ADDRESSES],
			   json_object_get(log, "addresses"));

	json_t *waiting = hold_back(enforcer, survey(enforcer) > enforcer->policy.revoke_max);
	bool approved =
		json_equal(json_object_get(waiting, "id"), json_object_get(log, "approved"));

	LISTS_EACH (list, &enforcer->lists)
		if (acts_on(enforcer, list))
			decide_list(enforcer, list, approved || enforcer->policy.dry_run);
		else if (list->governed && list->open && !list->hosts.len)
			list->wanted.in_doubt = false;
	if (!approved)
		return waiting;
	json_decref(waiting);
	return NULL;
}
