#include "cdcctl/agent/apply.h"

#include "cdcctl/agent/disconnect.h"
#include "cdcctl/agent/keys.h"
#include "common/clock.h"

/* The agent closed it, and that has been undone. */
static bool is_reopening(const struct host_list *list)
{
	return list->wanted.was_open && !list->wanted.closed;
}

static bool is_managed(const struct enforcer *enforcer, const struct host_list *list)
{
	return enforcer->policy.enforce && list->exists &&
	       (!list->open || list->wanted.closed || is_reopening(list));
}

/* The time left until a date. A clock that went back must not lengthen a grace period. */
static uint64_t left_ms(const struct enforcer *enforcer, uint64_t *date_ms)
{
	uint64_t now = clock_wall_ms();

	*date_ms = MIN_OF(*date_ms, now + enforcer->policy.grace_ms);
	return enforcer->policy.dry_run || *date_ms <= now ? 0 : *date_ms - now;
}

/* Returns whether a date has come. If it is still to come, the agent wakes for it. */
static bool has_come(struct enforcer *enforcer, uint64_t *date_ms)
{
	if (!*date_ms)
		return false;

	uint64_t now = clock_steady_ms();
	uint64_t due = MAX_OF(now + left_ms(enforcer, date_ms), enforcer->patient_until_ms);
	if (due > now && (!enforcer->due_ms || due < enforcer->due_ms))
		enforcer->due_ms = due;
	return due <= now;
}

bool apply_has_overdue(const struct enforcer *enforcer)
{
	LISTS_EACH (list, &enforcer->lists)
		HOSTS_EACH (host, list)
			if (host->wanted.revoke_at_ms &&
			    !left_ms(enforcer, &host->wanted.revoke_at_ms))
				return true;
	return false;
}

bool apply_find_work(struct enforcer *enforcer)
{
	bool found = false;

	enforcer->due_ms = 0;
	LISTS_EACH (list, &enforcer->lists) {
		if (!enforcer_is_settled(enforcer, list)) {
			enforcer->due_ms = MIN_OF(enforcer->due_ms ? enforcer->due_ms : UINT64_MAX,
						  list->settled_ms);
			continue;
		}
		found |= list->stale;
		if (!is_managed(enforcer, list))
			continue;
		/* What the last try left undone waits for the next look at all lists. */
		if (!list->trouble) {
			list->stale |= has_come(enforcer, &list->wanted.disconnect_at_ms);
			HOSTS_EACH (host, list)
				list->stale |=
					host->wanted.access == ACCESS_ALLOWING && !list->unlinked;
		}
		HOSTS_EACH (host, list)
			list->stale |= has_come(enforcer, &host->wanted.revoke_at_ms);
		found |= list->stale;
	}
	return found;
}

/* Notes each step that must be finished even if the agent is killed right after it. */
static void plan(struct enforcer *enforcer, struct host_list *list)
{
	if (list->open && list->wanted.closed && !list->wanted.disconnect_at_ms)
		list->wanted.disconnect_at_ms = clock_wall_ms() + enforcer->policy.grace_ms;
	HOSTS_EACH (host, list) {
		struct wanted_host *wanted = &host->wanted;

		if (is_reopening(list))
			continue;
		if (has_come(enforcer, &wanted->revoke_at_ms) ||
		    (host->present && wanted->access > ACCESS_REVOKING)) {
			*wanted = (struct wanted_host){ACCESS_REVOKING};
			host->unzoned_at_ms = 0;
		}
	}
}

static bool note_trouble(struct host_list *list, struct error *error, const char *verb,
			 const char *object)
{
	error_prepend(error, "cannot %s %s: ", verb, object);
	host_lists_set_trouble(list, error->text);
	return false;
}

static bool set_open(struct enforcer *enforcer, struct host_list *list, bool open)
{
	const struct target *target = &enforcer->target;
	struct error error;

	if (list->open == open)
		return true;
	if (!enforcer->policy.dry_run &&
	    !target->kind->set_open(target, NQN_OF(list), open, &error))
		return note_trouble(list, &error, open ? "open" : "close", "it");
	list->open = open;
	list->tcp_ended = false;
	enforcer_record(enforcer, open ? ACTION_OPEN : ACTION_CLOSE, list, "");
	return true;
}

static bool take_off(struct enforcer *enforcer, struct host_list *list, struct listed_host *host)
{
	const struct target *target = &enforcer->target;
	struct error error;

	if (host->present && !enforcer->policy.dry_run &&
	    !target->kind->revoke(target, NQN_OF(list), NQN_OF(host), &error))
		return note_trouble(list, &error, "revoke", NQN_OF(host));
	host->present = false;
	return true;
}

/* Linux opens only a subsystem whose list is empty. */
static void reopen(struct enforcer *enforcer, struct host_list *list)
{
	HOSTS_EACH (host, list)
		if (host_is_ours(host) && !take_off(enforcer, list, host))
			return;
	if (!set_open(enforcer, list, true))
		return;
	list->wanted = (struct wanted_list){.known = true};
	HOSTS_EACH (host, list)
		if (host_is_ours(host))
			host->wanted = (struct wanted_host){ACCESS_NONE};
}

static void put_on(struct enforcer *enforcer, struct host_list *list, struct listed_host *host)
{
	const struct target *target = &enforcer->target;
	json_t *keys = keys_wanted(enforcer, list, host);
	struct error error;

	if (json_equal(keys, host->keys))
		keys = NULL;
	if ((!host->present || keys) && !enforcer->policy.dry_run &&
	    !target->kind->allow(target, NQN_OF(list), host, keys, &error)) {
		note_trouble(list, &error, "allow", NQN_OF(host));
		return;
	}
	if (host->wanted.access == ACCESS_ALLOWING) {
		host->wanted.access = ACCESS_ALLOWED;
		enforcer_record(enforcer, ACTION_ALLOW, list, NQN_OF(host));
	} else if (!host->present || keys) {
		enforcer_record(enforcer, host->present ? ACTION_REKEY : ACTION_RESTORE, list,
				NQN_OF(host));
	}
	if (keys)
		host_lists_set_keys(host, keys);
	host->present = true;
}

static void change_list(struct enforcer *enforcer, struct host_list *list)
{
	if (is_reopening(list)) {
		reopen(enforcer, list);
		return;
	}
	if (!set_open(enforcer, list, false))
		return;
	/* A subsystem with a host on its list cannot be removed. */
	HOSTS_EACH (host, list)
		if (host_belongs_on_list(host) && !list->unlinked)
			put_on(enforcer, list, host);
	HOSTS_EACH (host, list) {
		if (host->wanted.access != ACCESS_REVOKING || !take_off(enforcer, list, host))
			continue;
		host->wanted.access = enforcer->target.kind->revoking_disconnects
					      ? ACCESS_REVOKED
					      : ACCESS_DISCONNECTING;
		list->tcp_ended = false;
		enforcer_record(enforcer, ACTION_REVOKE, list, NQN_OF(host));
	}
}

bool apply_lists(struct enforcer *enforcer, struct error *error)
{
	struct disconnection disconnection = {enforcer};
	struct vec work = {0};

	LISTS_EACH (list, &enforcer->lists) {
		if (!list->stale || !enforcer_is_settled(enforcer, list))
			continue;
		list->stale = false;
		host_lists_set_trouble(list, NULL);
		if (is_managed(enforcer, list)) {
			plan(enforcer, list);
			vec_push(&work, list);
		}
	}
	ledger_save(&enforcer->ledger, &enforcer->lists, error);
	VEC_EACH (struct host_list *, list, &work)
		change_list(enforcer, list);
	VEC_EACH (struct host_list *, list, &work)
		if (!list->open)
			disconnect_list(&disconnection, list,
					has_come(enforcer, &list->wanted.disconnect_at_ms));
	disconnect_end(&disconnection);
	vec_free(&work);
	if (apply_find_work(enforcer))
		enforcer->due_ms = clock_steady_ms();
	fflush(stdout);

	bool saved = ledger_save(&enforcer->ledger, &enforcer->lists, error);
	host_lists_tidy(&enforcer->lists);
	return saved;
}
