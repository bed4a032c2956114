/*
 * cdcctl agent: keeps a target registered, and its allowed hosts equal to the zones. A timer looks
 * after the target, so that goes on while the rest waits for a CDC.
 */
#include <unistd.h>

#include "cdcctl/agent/access_log.h"
#include "cdcctl/agent/apply.h"
#include "cdcctl/agent/decide.h"
#include "cdcctl/agent/dry_run.h"
#include "cdcctl/agent/registration.h"
#include "cdcctl/agent/report.h"
#include "common/clock.h"

#define LOOK_MS 500
#define CHECK_MS 5000
#define DIAL_MS 1000
/* A chore rests for this many times what it took, so that an idle agent stays idle. */
#define REST_FACTOR 400
/* But for no more than this many of its usual intervals, however slow the machine. */
#define REST_MAX 8
/* A target that stops drops its subsystems one by one, and one that starts adds them so. */
#define WITHDRAW_MS 2000
#define START_MS 30000
/* Half of the time after which Linux gives up on a target that does not answer. */
#define HOLD_MAX_MS 300000

struct agent {
	struct enforcer enforcer;
	struct dialer dialer;
	struct error error;
	json_t *said; /* a set of the complaints since it last served */
	bool fatal;
	struct error why_fatal;

	uv_timer_t upkeep;
	/* When the ports are read next; the lists; and stale entries withdrawn, or 0. */
	uint64_t look_ms, check_ms, withdraw_ms;
	uint64_t stopped_ms; /* when the target was last seen not to run */
	uint64_t held_ms;    /* since when its ports have been held, or 0 */
	bool running, exports_changed;
	bool told;    /* the zones or the lists may have changed since the last report */
	bool checked; /* all lists have been read since then */

	/* Of this connection. */
	bool has_access_log;
	json_t *reported;
	json_int_t entries;   /* how many the CDC had of ours after the last registration, or -1 */
	json_int_t shortfall; /* by how many that was less than the target exports */
	bool waits;	      /* it has said that something waits for approval */
};

static uint64_t cpu_us(void)
{
	struct timespec now;

	clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &now);
	return (uint64_t)now.tv_sec * 1000000 + (uint64_t)now.tv_nsec / 1000;
}

static uint64_t after_rest(uint64_t least_ms, uint64_t took_us)
{
	return clock_steady_ms() +
	       MIN_OF(MAX_OF(least_ms, took_us * REST_FACTOR / 1000), least_ms * REST_MAX);
}

static void complain(struct agent *agent, const struct error *error)
{
	if (json_object_get(agent->said, error->text))
		return;
	json_object_set_new_nocheck(agent->said, error->text, json_true());
	enforcer_say("%s", error->text);
	fflush(stdout);
}

/* Whoever holds the ports is setting the target up, and ends with "agent restore". */
static bool is_being_set_up(struct agent *agent, struct error *error)
{
	uint64_t now = clock_steady_ms();

	if (!agent->enforcer.policy.enforce || !enforcer_is_held(&agent->enforcer)) {
		agent->held_ms = 0;
		return false;
	}
	agent->held_ms = agent->held_ms ? agent->held_ms : now;
	if (now - agent->held_ms >= HOLD_MAX_MS)
		return false;
	agent->enforcer.restarted = true;
	agent->enforcer.watching = false;
	error_format(error, "the ports are held until 'cdcctl agent restore' has run");
	return true;
}

/* The agent cannot keep its word without a ledger, so it ends if that cannot be written. */
static void apply(struct agent *agent)
{
	agent->fatal = agent->fatal || !apply_lists(&agent->enforcer, &agent->why_fatal);
}

static bool look(struct agent *agent, struct error *error)
{
	uint64_t began = cpu_us();
	bool changed = false;
	bool ok =
		!is_being_set_up(agent, error) && enforcer_look(&agent->enforcer, &changed, error);

	agent->look_ms = after_rest(LOOK_MS, cpu_us() - began);
	agent->exports_changed |= changed;
	if (changed || agent->enforcer.restarted || agent->held_ms)
		agent->check_ms = 0;
	return ok;
}

static bool keep_lists(struct agent *agent, struct error *error)
{
	struct enforcer *enforcer = &agent->enforcer;
	bool all = clock_steady_ms() >= agent->check_ms;
	uint64_t began = cpu_us();

	if (!all && !(enforcer->due_ms && clock_steady_ms() >= enforcer->due_ms &&
		      apply_find_work(enforcer)))
		return true;
	if (!enforcer_read(enforcer, all, error))
		return false;
	/* The CDC's answer, which follows, costs about as much again. */
	if (all)
		agent->check_ms = after_rest(CHECK_MS, (cpu_us() - began) * 2);
	apply(agent);
	agent->told = true;
	agent->checked |= all;
	return !agent->held_ms || enforcer_release(enforcer, error);
}

static void on_upkeep(uv_timer_t *timer);

static void plan_upkeep(struct agent *agent)
{
	uint64_t now = clock_steady_ms(), next = agent->look_ms;

	if (agent->enforcer.due_ms)
		next = MIN_OF(next, agent->enforcer.due_ms);
	uv_update_time(agent->upkeep.loop);
	uv_timer_start(&agent->upkeep, on_upkeep, next > now ? next - now : 1, 0);
}

/* False if the target does not run. */
static bool keep_up(struct agent *agent)
{
	struct enforcer *enforcer = &agent->enforcer;
	struct error error;

	if (!agent->running && (!enforcer->watching || enforcer->restarted))
		enforcer->patient_until_ms = clock_steady_ms() + REPRIEVE_MS;

	bool readable = look(agent, &error) && keep_lists(agent, &error);
	if (!readable)
		enforcer->due_ms = 0;
	agent->running = readable && (enforcer->target.has_ports ||
				      FAIL(&error, "%s: it has no port", enforcer->target.path));
	if (!agent->running) {
		agent->stopped_ms = clock_steady_ms();
		complain(agent, &error);
	}
	plan_upkeep(agent);
	return agent->running;
}

static void on_upkeep(uv_timer_t *timer)
{
	keep_up(CONTAINER_OF(timer, struct agent, upkeep));
	uv_stop(timer->loop);
}

static void event_came(void *context, const struct completion *completion)
{
	struct agent *agent = context;
	struct host *host = agent->dialer.client.host;

	agent->told = true;
	if (host_expect(host, completion, "an event request"))
		queue_listen(host->queue, event_came, agent);
}

static bool listen_for_events(struct agent *agent)
{
	struct nvme_client *client = &agent->dialer.client;
	struct nvme_answer answer = {0};

	json_decref(agent->reported);
	agent->reported = NULL;
	agent->exports_changed = agent->told = true;
	agent->has_access_log = false;
	nvme_client_run(client,
			(struct sqe){OP_SET_FEATURES, 0, {FEATURE_EVENTS, EVENT_BIT(LID_HOSTS)}},
			NULL, 0, &answer);
	if (!client->failed)
		queue_listen(client->host->queue, event_came, agent);
	return !client->failed;
}

/* What the target exports may change while the CDC is asked, and then nothing is withdrawn yet. */
static bool withdraw_stale(struct agent *agent)
{
	struct nvme_client *client = &agent->dialer.client;
	struct vec stale = {0};
	bool ok = !keep_up(agent) || agent->exports_changed ||
		  (registration_find_stale(client, &agent->enforcer.target, &stale) &&
		   (!agent->running || agent->exports_changed ||
		    registration_send(client, TASK_DEREGISTER, &stale)));

	target_free_records(&stale);
	return ok;
}

/* What is new goes first, so that a subsystem that has moved is never without a path. */
static bool keep_registered(struct agent *agent)
{
	uint64_t now = clock_steady_ms();
	bool ok;

	if (agent->exports_changed) {
		agent->exports_changed = false;
		agent->withdraw_ms = MAX_OF(now + WITHDRAW_MS,
					    agent->stopped_ms ? agent->stopped_ms + START_MS : 0);
		ok = registration_send(&agent->dialer.client, TASK_REGISTER,
				       &agent->enforcer.target.exported);
	} else if (agent->withdraw_ms && now >= agent->withdraw_ms) {
		agent->withdraw_ms = 0;
		ok = withdraw_stale(agent);
	} else {
		return true;
	}
	agent->entries = ok ? -1 : -2;
	agent->told |= ok;
	return ok;
}

/* Paths wait for our word, so it is given only for zones that the lists follow. */
static bool send_report(struct agent *agent, const json_t *log, const json_t *waiting)
{
	struct enforcer *enforcer = &agent->enforcer;
	json_t *report = report_make(enforcer, log, waiting);
	bool confirms =
		json_integer_value(json_object_get(log, "since")) && !report_is_early(enforcer);
	bool known = json_equal(report, agent->reported) &&
		     (!confirms || json_is_true(json_object_get(log, "confirmed")));

	if (waiting &&
	    !json_equal(json_object_get(waiting, "id"),
			json_object_get(json_object_get(agent->reported, "waiting"), "id")))
		enforcer_say("%s, so changes wait for: cdcctl agents approve %s",
			     json_string_value(json_object_get(waiting, "reason")),
			     agent->dialer.options.hostnqn);
	fflush(stdout);
	json_decref(agent->reported);
	agent->reported = report;
	if (known)
		return true;
	if (!access_log_report(&agent->dialer.client, confirms ? log : NULL, report))
		return false;
	agent->fatal |= !report_delivered(enforcer, report, &agent->why_fatal);
	/* More actions may wait than one report holds. */
	agent->told |= json_object_del(report, "actions") == 0;
	return true;
}

/* An administrator may have removed or purged our entries, or a registration was refused. */
static void compare_entries(struct agent *agent, const json_t *log)
{
	json_int_t entries = json_integer_value(json_object_get(log, "entries"));

	if (agent->entries == -1) {
		json_int_t shortfall = (json_int_t)agent->enforcer.target.exported.len - entries;

		/* One may have gone already. If the lack stays, two exports are one entry. */
		agent->exports_changed |= shortfall > 0 && shortfall != agent->shortfall;
		agent->shortfall = shortfall;
		agent->entries = entries;
	}
	agent->exports_changed |= agent->checked && entries != agent->entries;
	agent->checked = false;
}

static void tell_what_waits(struct agent *agent, const json_t *log)
{
	struct buf text = {0};
	bool waits = access_log_describe_waiting(log, agent->dialer.options.hostnqn, true, &text);

	if (waits != agent->waits)
		enforcer_say("%s", waits ? buf_text(&text)
					 : "nothing of this agent's waits for approval any more");
	agent->waits = waits;
	buf_free(&text);
}

/* A list is read afresh before it changes, or a host that a person has just added would be ours. */
static bool follow(struct agent *agent, const json_t *log)
{
	struct enforcer *enforcer = &agent->enforcer;
	bool has_zones = json_integer_value(json_object_get(log, "since"));

	tell_what_waits(agent, log);
	decide_take_zones(enforcer, log);
	if (has_zones)
		enforcer->patient_until_ms = 0;
	if (apply_find_work(enforcer) &&
	    !(agent->running =
		      look(agent, &agent->error) && enforcer_read(enforcer, false, &agent->error)))
		return false;

	json_t *waiting = decide(enforcer, log);
	apply(agent);
	plan_upkeep(agent);
	compare_entries(agent, log);
	agent->told |= !has_zones;

	bool ok = !agent->fatal && send_report(agent, log, waiting);
	json_decref(waiting);
	return ok;
}

static bool check_access(struct agent *agent)
{
	struct nvme_client *client = &agent->dialer.client;

	if (!agent->told)
		return true;
	agent->told = false;
	agent->has_access_log = agent->has_access_log || access_log_is_offered(client);
	if (!agent->has_access_log && !client->failed)
		complain(agent, &agent->error);
	if (!agent->has_access_log)
		return !client->failed;

	json_t *log = access_log_read(client, NULL);
	bool ok = log && agent->running && follow(agent, log);
	json_decref(log);
	return ok && !client->failed;
}

/* The first report goes before the first registration, so that new entries wait for our lists. */
static void serve(struct agent *agent)
{
	const struct nvme_client *client = &agent->dialer.client;

	for (bool first = true; agent->running && !agent->fatal && !client->failed; first = false) {
		if (!check_access(agent) || !agent->running)
			return;
		if (first)
			enforcer_say("connected to %s", agent->dialer.node);
		fflush(stdout);
		if (keep_registered(agent) && first)
			json_object_clear(agent->said);
		if (agent->entries == -2 && !client->failed)
			complain(agent, &agent->error);
		if (!agent->told && !agent->exports_changed && !client->failed)
			dial_wait(&agent->dialer, agent->withdraw_ms ? agent->withdraw_ms
								     : agent->look_ms + LOOK_MS);
	}
}

/* While the target is not running, the agent stays away, so that its entries get NCC. */
static void run(struct agent *agent)
{
	for (keep_up(agent); !agent->fatal;) {
		if (!agent->running) {
			dial_hang_up(&agent->dialer);
			dial_wait(&agent->dialer, agent->look_ms + LOOK_MS);
			continue;
		}
		if (dial_connect(&agent->dialer, DIAL_MS)) {
			if (listen_for_events(agent))
				serve(agent);
			dial_hang_up(&agent->dialer);
		}
		if (agent->running && !agent->fatal) {
			struct error error = agent->error;

			error_prepend(&error, "the CDC: ");
			complain(agent, &error);
		}
	}
	agent->error = agent->why_fatal;
}

/* The ledger is written ahead of the target, so any moment is good for ending. */
static void end_at_once(int number)
{
	_exit(EXIT_SUCCESS);
}

bool agent_run(struct invocation *invocation, struct error *error)
{
	struct agent agent = {.said = json_object()};
	bool ok = dial_open(&agent.dialer, invocation, invocation->arguments[0], true,
			    &agent.error) &&
		  enforcer_open(&agent.enforcer, invocation, LEDGER_OWN, &agent.error);

	signal(SIGTERM, end_at_once);
	signal(SIGINT, end_at_once);
	/* Keys are read again for each connection, so there is nothing to reload. */
	signal(SIGHUP, SIG_IGN);
	uv_timer_init(&agent.dialer.client.loop, &agent.upkeep);
	if (ok && agent.enforcer.policy.dry_run)
		ok = dry_run(&agent.enforcer, &agent.dialer);
	else if (ok)
		run(&agent);
	uv_close((uv_handle_t *)&agent.upkeep, NULL);
	dial_close(&agent.dialer);
	enforcer_close(&agent.enforcer);
	json_decref(agent.reported);
	json_decref(agent.said);
	*error = agent.error;
	return ok && !agent.fatal;
}
