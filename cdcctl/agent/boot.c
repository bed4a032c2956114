/* The agent's commands that work on its ledger alone: around a target's start, and to forget. */
#include <unistd.h>

#include "cdcctl/agent/access_log.h"
#include "cdcctl/agent/apply.h"
#include "cdcctl/agent/decide.h"
#include "cdcctl/agent/keys.h"
#include "common/clock.h"

#define POLL_MS 100

bool agent_hold_run(struct invocation *invocation, struct error *error)
{
	struct enforcer enforcer;
	bool ok = enforcer_open(&enforcer, invocation, LEDGER_COPY, error) &&
		  (!enforcer.policy.enforce || enforcer_hold(&enforcer, error));

	enforcer_close(&enforcer);
	return ok;
}

static bool await_target(struct enforcer *enforcer, struct error *error)
{
	uint64_t until_ms = clock_steady_ms() + enforcer->target.kind->start_seconds * 1000ULL;

	while (!enforcer_look(enforcer, &(bool){0}, error)) {
		if (clock_steady_ms() >= until_ms)
			return false;
		usleep(POLL_MS * 1000);
	}
	/* Its service has started, so it is set up. */
	enforcer->watching = false;
	return true;
}

/* A host may have been zoned again while the target was down, and one refusal would cost its disk.
 */
static void ask_for_reprieve(struct enforcer *enforcer, struct dialer *dialer)
{
	json_t *log = access_log_fetch(dialer, NULL, REPRIEVE_MS);

	if (log) {
		decide_take_zones(enforcer, log);
		decide_reprieve(enforcer, log);
	}
	json_decref(log);
}

/* The ports open whatever has failed, since held ones serve nobody. */
bool agent_restore_run(struct invocation *invocation, struct error *error)
{
	struct error unheard, stuck;
	struct enforcer enforcer;
	struct dialer dialer;
	bool ok = enforcer_open(&enforcer, invocation, LEDGER_OWN_IF_FREE, error);
	bool dials = dial_open(&dialer, invocation, invocation->arguments[0], true, &unheard);

	if (ok && enforcer.policy.enforce && (ok = await_target(&enforcer, error))) {
		if (dials && apply_has_overdue(&enforcer))
			ask_for_reprieve(&enforcer, &dialer);
		ok = enforcer_read(&enforcer, true, error) && apply_lists(&enforcer, error);
	}
	LISTS_EACH (list, &enforcer.lists)
		if (list->trouble)
			enforcer_say("%s: %s", NQN_OF(list), list->trouble);
	if (!enforcer_release(&enforcer, &stuck))
		ok = FAIL(error, "%s", stuck.text);
	enforcer_close(&enforcer);
	dial_close(&dialer);
	return ok;
}

static bool forget(struct enforcer *enforcer, const char *nqn)
{
	bool found = keys_forget(enforcer, nqn);

	json_object_del(enforcer->ledger.maps[LEDGER_ADDRESSES], nqn);
	LISTS_EACH (list, &enforcer->lists) {
		bool whole = strcmp(NQN_OF(list), nqn) == 0;

		found |= whole;
		if (whole)
			list->wanted = (struct wanted_list){0};
		HOSTS_EACH (host, list) {
			if (!whole && strcmp(NQN_OF(host), nqn) != 0)
				continue;
			found = true;
			host->wanted = (struct wanted_host){ACCESS_NONE};
		}
	}
	return found;
}

bool agent_forget_run(struct invocation *invocation, struct error *error)
{
	const char *nqn = invocation->arguments[0];
	struct enforcer enforcer;
	bool ok = enforcer_open(&enforcer, invocation, LEDGER_OWN, error) &&
		  (forget(&enforcer, nqn) || FAIL(error, "the agent knows nothing of %s", nqn));

	if (ok)
		ledger_add_action(&enforcer.ledger, "forget", nqn, "");
	ok = ok && ledger_save(&enforcer.ledger, &enforcer.lists, error);
	enforcer_close(&enforcer);
	return ok;
}
