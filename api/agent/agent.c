/* cdcctl agent: keeps a target registered, and its allowed hosts equal to the zones. */
#include <unistd.h>

#include "api/agent/access_log.h"
#include "api/agent/enforcer.h"
#include "api/agent/registration.h"
#include "common/clock.h"
#include "common/text.h"

#define STATE_DIR "/var/lib/cdcd-agent"
#define KATO_MS 15000
#define RETRY_MS 250
#define LOOK_MS 500
#define CHECK_MS 5000
/* A chore is repeated after no less than this many times what it took, so an idle agent stays idle.
 */
#define REST_FACTOR 400
/* A target that stops drops its subsystems one by one, and one that starts adds them so. */
#define WITHDRAW_MS 2000
#define START_MS 30000

struct agent {
	struct enforcer enforcer;
	struct nvme_client client;
	struct host_options options;
	struct vec cdcs; /* their addresses as text */
	size_t turn;
	struct error error, said;
	bool fatal;
	uv_timer_t alarm;

	/* When the ports are read next; the lists and the log; and stale entries withdrawn, or 0.
	 */
	uint64_t look_ms, check_ms, withdraw_ms, started_ms;
	bool exports_changed, told;

	/* Of this connection. */
	bool has_access_log;
	json_t *reported;
	json_int_t entries;   /* how many the CDC had of ours after the last registration, or -1 */
	json_int_t shortfall; /* by how many that was less than the target exports */
};

static uint64_t cpu_us(void)
{
	struct timespec now;

	clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &now);
	return (uint64_t)now.tv_sec * 1000000 + (uint64_t)now.tv_nsec / 1000;
}

static uint64_t after_rest(uint64_t least_ms, uint64_t began_us)
{
	return clock_steady_ms() + MAX_OF(least_ms, (cpu_us() - began_us) * REST_FACTOR / 1000);
}

static void complain(struct agent *agent)
{
	if (strcmp(agent->error.text, agent->said.text) != 0)
		enforcer_say("%s", agent->error.text);
	agent->said = agent->error;
}

static void wake(uv_timer_t *alarm)
{
	uv_stop(alarm->loop);
}

static void event_came(void *context, const struct completion *completion)
{
	struct agent *agent = context;

	agent->told = true;
	if (host_expect(&agent->client.host, completion, "an event request"))
		queue_listen(agent->client.host.queue, event_came, agent);
}

/* Ends early at an event, or when the connection is lost. */
static void sleep_until(struct agent *agent, uint64_t until_ms)
{
	bool connected = agent->client.host.queue;

	for (uint64_t now; (now = clock_steady_ms()) < until_ms &&
			   !(connected && (agent->told || agent->client.failed));) {
		uv_update_time(&agent->client.loop);
		uv_timer_start(&agent->alarm, wake, until_ms - now, 0);
		uv_run(&agent->client.loop, UV_RUN_ONCE);
	}
	uv_timer_stop(&agent->alarm);
}

/* False if the target is not running. */
static bool look(struct agent *agent, bool with_lists)
{
	struct target *target = &agent->enforcer.target;
	uint64_t began = cpu_us();
	bool changed = false;
	bool ok = target_read(target, with_lists ? &agent->enforcer.lists : NULL, &changed,
			      &agent->error) &&
		  (target->has_ports || FAIL(&agent->error, "%s: it has no port", target->path));

	if (!with_lists)
		agent->look_ms = after_rest(LOOK_MS, began);
	if (!ok)
		agent->started_ms = clock_steady_ms();
	agent->exports_changed |= changed;
	return ok;
}

static bool connect_to(struct agent *agent, const char *cdc)
{
	struct nvme_client *client = &agent->client;
	struct nvme_answer answer = {0};

	if (!nvme_client_parse_address(&agent->options.remote, cdc, &agent->error) ||
	    !nvme_client_connect(client, &agent->options))
		return false;
	json_decref(agent->reported);
	agent->reported = NULL;
	agent->exports_changed = agent->told = true;
	agent->has_access_log = false;
	if (!nvme_client_run(
		    client,
		    (struct sqe){OP_SET_FEATURES, 0, {FEATURE_EVENTS, EVENT_BIT(LID_HOSTS)}}, NULL,
		    0, &answer) &&
	    client->failed)
		return false;
	queue_listen(client->host.queue, event_came, agent);
	return true;
}

/* What is new goes first, so that a subsystem that has moved is never without a path. */
static bool keep_registered(struct agent *agent)
{
	struct target *target = &agent->enforcer.target;
	uint64_t now = clock_steady_ms();
	struct vec stale = {0};
	bool ok = true;

	if (agent->exports_changed) {
		agent->withdraw_ms = MAX_OF(now + WITHDRAW_MS,
					    agent->started_ms ? agent->started_ms + START_MS : 0);
		ok = registration_send(&agent->client, TASK_REGISTER, &target->exported);
	} else if (agent->withdraw_ms && now >= agent->withdraw_ms) {
		agent->withdraw_ms = 0;
		ok = registration_find_stale(&agent->client, target, &stale) &&
		     registration_send(&agent->client, TASK_DEREGISTER, &stale);
	} else {
		return true;
	}
	target_free_records(&stale);
	agent->exports_changed = false;
	agent->entries = ok ? -1 : -2;
	agent->told |= ok;
	return ok;
}

static bool report(struct agent *agent, const json_t *log, json_t *report)
{
	json_t *waiting = json_object_get(report, "waiting");

	if (json_equal(report, agent->reported) && json_is_true(json_object_get(log, "confirmed")))
		return true;
	if (waiting && !json_equal(waiting, json_object_get(agent->reported, "waiting")))
		enforcer_say("%s, so nothing is revoked before: cdcctl agents approve %s",
			     json_string_value(json_object_get(waiting, "reason")),
			     agent->options.hostnqn);
	json_decref(agent->reported);
	agent->reported = json_incref(report);
	return access_log_report(&agent->client, log, report);
}

/* An administrator may have removed or purged our entries, or a registration was refused. */
static void compare_entries(struct agent *agent, const json_t *log, bool checking)
{
	json_int_t entries = json_integer_value(json_object_get(log, "entries"));

	if (agent->entries == -1) {
		json_int_t shortfall = (json_int_t)agent->enforcer.target.exported.len - entries;

		/* One may have gone already. If the lack stays, two exports are one entry. */
		agent->exports_changed |= shortfall > 0 && shortfall != agent->shortfall;
		agent->shortfall = shortfall;
		agent->entries = entries;
	}
	agent->exports_changed |= checking && entries != agent->entries;
}

/* The lists are read afresh before any change, or a host that a person has just added would be
 * ours. */
static bool enforce(struct agent *agent, bool checking)
{
	struct enforcer *enforcer = &agent->enforcer;
	json_t *log = access_log_read(&agent->client, NULL), *result = NULL;
	bool ok = log && ((!checking && !enforcer_plan(enforcer, log)) || look(agent, true));

	if (ok) {
		enforcer_plan(enforcer, log);
		result = enforcer_act(enforcer, log, &agent->error);
		agent->fatal = !result;
		compare_entries(agent, log, checking);
		agent->told |= !json_integer_value(json_object_get(log, "since"));
	}
	ok = result && report(agent, log, result);
	json_decref(result);
	json_decref(log);
	return ok;
}

static bool check_access(struct agent *agent)
{
	uint64_t began = cpu_us(), now = clock_steady_ms(), due = agent->enforcer.due_ms;
	bool checking = now >= agent->check_ms || agent->exports_changed, ok = true;

	if (!checking && !agent->told && (!due || now < due))
		return true;
	agent->told = false;
	agent->enforcer.due_ms = 0;
	agent->has_access_log =
		agent->has_access_log || nvme_client_has_log(&agent->client, LID_ACCESS);
	if (agent->has_access_log) {
		ok = enforce(agent, checking);
	} else if (!agent->client.failed) {
		error_format(&agent->error,
			     "the CDC offers this NQN no access log, so nothing is "
			     "enforced; it needs cdcd at feature level 2, and the right "
			     "to register");
		complain(agent);
	}
	if (checking)
		agent->check_ms = after_rest(CHECK_MS, began);
	return ok && !agent->client.failed;
}

static uint64_t next_chore_ms(const struct agent *agent)
{
	const uint64_t times[] = {agent->check_ms, agent->withdraw_ms, agent->enforcer.due_ms};
	uint64_t next = agent->exports_changed ? 0 : agent->look_ms;

	for (size_t i = 0; i < ARRAY_LEN(times); i++)
		next = times[i] ? MIN_OF(next, times[i]) : next;
	return next;
}

/* The first report goes before the first registration, so that new entries wait for our lists. */
static void serve(struct agent *agent, const char *cdc)
{
	for (bool first = true;; first = false) {
		uint64_t now = clock_steady_ms();

		if ((now >= agent->look_ms || (agent->withdraw_ms && now >= agent->withdraw_ms)) &&
		    !look(agent, false))
			return;
		if (!check_access(agent))
			return;
		if (first)
			enforcer_say("connected to %s", cdc);
		if (keep_registered(agent) && first)
			agent->said = (struct error){0};
		if (agent->client.failed)
			return;
		if (agent->entries == -2)
			complain(agent);
		sleep_until(agent, next_chore_ms(agent));
	}
}

/* While the target is not running, the agent stays away, so that its entries get NCC. */
static void run(struct agent *agent)
{
	while (!agent->fatal) {
		const char *cdc = agent->cdcs.items[agent->turn++ % agent->cdcs.len];
		bool running = look(agent, false);

		if (running && connect_to(agent, cdc))
			serve(agent, cdc);
		host_close(&agent->client.host);
		if (agent->fatal)
			return;
		/* One complaint for each round of the nodes. */
		if (running && agent->enforcer.target.has_ports)
			(void)FAIL_IN(&agent->error, "the CDC: ");
		complain(agent);
		if (!running || agent->turn % agent->cdcs.len == 0)
			sleep_until(agent, clock_steady_ms() + RETRY_MS);
	}
}

static json_t *read_planned_log(struct agent *agent)
{
	json_t *planned = json_array(), *log = NULL;

	VEC_EACH (const struct record *, record, &agent->enforcer.target.exported)
		json_array_append_new(planned, json_string(record->nqn));
	VEC_EACH (const char *, cdc, &agent->cdcs) {
		if (!log && connect_to(agent, cdc) &&
		    (nvme_client_has_log(&agent->client, LID_ACCESS) ||
		     FAIL(&agent->error, "the CDC offers this NQN no access log")))
			log = access_log_read(&agent->client, planned);
		host_close(&agent->client.host);
	}
	json_decref(planned);
	return log;
}

static void show_remainder(const struct agent *agent, const json_t *result)
{
	const json_t *waiting = json_object_get(result, "waiting");
	const char *nqn;
	json_t *item;

	VEC_EACH (const struct record *, record, &agent->enforcer.target.exported) {
		const struct host_list *list =
			index_find(&agent->enforcer.lists.by_nqn, key_str(record->nqn));

		enforcer_say("would register %s at %s %s%s", record->nqn, record->traddr,
			     record->trsvcid,
			     list && list->governed
				     ? ""
				     : ", but not enforce it: zoning is off, or another "
				       "registrant holds it");
	}
	json_object_foreach (json_object_get(result, "subsystems"), nqn, item)
		enforcer_say("%s would be %s: %s", nqn,
			     json_string_value(json_object_get(item, "state")),
			     json_string_value(json_object_get(item, "detail")));
	if (waiting)
		enforcer_say("the revocations would wait for approval: %s",
			     json_string_value(json_object_get(waiting, "reason")));
}

static bool dry_run(struct agent *agent)
{
	json_t *log = look(agent, true) ? read_planned_log(agent) : NULL;

	if (!log)
		return false;
	enforcer_plan(&agent->enforcer, log);

	json_t *result = enforcer_act(&agent->enforcer, log, &agent->error);
	show_remainder(agent, result);
	json_decref(result);
	json_decref(log);
	return true;
}

static bool read_number(const struct invocation *invocation, const char *name, uint64_t *value,
			struct error *error)
{
	const char *text = invocation_option(invocation, name);

	return !text || text_to_u64(text, 1000000, value) ||
	       FAIL(error, "--%s: must be a whole number up to 1000000", name);
}

static bool read_policy(struct policy *policy, const struct invocation *invocation,
			struct error *error)
{
	uint64_t seconds = 30;

	*policy = (struct policy){invocation_option(invocation, "enforce"),
				  invocation_option(invocation, "dry-run"),
				  invocation_option(invocation, "adopt"),
				  invocation_option(invocation, "close-open"), .revoke_max = 10};
	bool ok = read_number(invocation, "grace", &seconds, error) &&
		  read_number(invocation, "revoke-max", &policy->revoke_max, error);
	policy->grace_ms = seconds * 1000;
	return ok && (policy->enforce || !(policy->adopt || policy->close_open) ||
		      FAIL(error, "--adopt and --close-open need --enforce"));
}

/* Names are looked up at each connection, since DNS may come up after the agent. */
static bool read_cdcs(struct vec *cdcs, char *list, struct error *error)
{
	struct endpoint endpoint;
	struct host_port unused;

	for (char *cdc; (cdc = strsep(&list, ","));) {
		if (!cdc[0])
			return FAIL(error, "a CDC's address is empty");
		if (strchr(cdc, ':') && !ip_parse(&endpoint.ip, cdc) &&
		    !host_port_parse(&unused, cdc, error))
			return FAIL_IN(error, "%s: ", cdc);
		vec_push(cdcs, cdc);
	}
	return true;
}

/* The ledger is written ahead of the target, so any moment is good for ending. */
static void end_at_once(int number)
{
	_exit(EXIT_SUCCESS);
}

static bool start(struct agent *agent)
{
	signal(SIGTERM, end_at_once);
	signal(SIGINT, end_at_once);
	nvme_client_open(&agent->client, &agent->error);
	uv_timer_init(&agent->client.loop, &agent->alarm);
	agent->options.registers = true;
	agent->options.kato_ms = KATO_MS;

	bool ok = agent->enforcer.policy.dry_run && dry_run(agent);
	if (!agent->enforcer.policy.dry_run)
		run(agent);
	uv_close((uv_handle_t *)&agent->alarm, NULL);
	nvme_client_close(&agent->client);
	return ok;
}

bool agent_run(struct invocation *invocation, struct error *error)
{
	const char *dir = invocation_option(invocation, "state-dir");
	char *list = mem_strdup(invocation->arguments[0]);
	struct agent agent = {.enforcer.ledger.lock_fd = -1};
	struct enforcer *enforcer = &agent.enforcer;
	bool ok = read_cdcs(&agent.cdcs, list, &agent.error) &&
		  read_policy(&enforcer->policy, invocation, &agent.error) &&
		  nvme_client_read_options(&agent.options, invocation, NULL, true, &agent.error) &&
		  target_open(&enforcer->target, invocation, &agent.error) &&
		  ledger_open(&enforcer->ledger, dir ? dir : STATE_DIR, enforcer->policy.dry_run,
			      &enforcer->lists, &agent.error) &&
		  start(&agent);

	*error = agent.error;
	json_decref(agent.reported);
	ledger_close(&enforcer->ledger);
	host_lists_free(&enforcer->lists);
	target_close(&enforcer->target);
	vec_free(&agent.cdcs);
	free(list);
	return ok;
}
