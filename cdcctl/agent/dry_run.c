#include "cdcctl/agent/dry_run.h"

#include "cdcctl/agent/access_log.h"
#include "cdcctl/agent/apply.h"
#include "cdcctl/agent/decide.h"
#include "cdcctl/agent/report.h"

#define LIMIT_MS 10000

static json_t *read_planned_log(const struct enforcer *enforcer, struct dialer *dialer)
{
	json_t *planned = json_array();

	VEC_EACH (const struct record *, record, &enforcer->target.exported)
		json_array_append_new(planned, json_string(record->nqn));

	json_t *log = access_log_fetch(dialer, planned, LIMIT_MS);
	json_decref(planned);
	return log;
}

static void show_remainder(const struct enforcer *enforcer, const json_t *report)
{
	const json_t *waiting = json_object_get(report, "waiting");
	const char *nqn;
	json_t *item;

	VEC_EACH (const struct record *, record, &enforcer->target.exported) {
		const struct host_list *list = host_lists_find(&enforcer->lists, record->nqn);

		enforcer_say(
			"would register %s at %s %s%s", record->nqn, record->traddr,
			record->trsvcid,
			list && list->governed
				? ""
				: ", but not enforce it: zoning is off, or it waits for approval");
	}
	json_object_foreach (json_object_get(report, "subsystems"), nqn, item)
		enforcer_say("%s would be %s: %s", nqn,
			     json_string_value(json_object_get(item, "state")),
			     json_string_value(json_object_get(item, "detail")));
	if (waiting)
		enforcer_say("the changes would wait for approval: %s",
			     json_string_value(json_object_get(waiting, "reason")));
}

bool dry_run(struct enforcer *enforcer, struct dialer *dialer)
{
	struct error *error = dialer->client.error;

	if (!enforcer_look(enforcer, &(bool){0}, error) || !enforcer_read(enforcer, true, error))
		return false;
	if (!enforcer->target.has_ports)
		return FAIL(error, "%s: it has no port", enforcer->target.path);

	json_t *log = read_planned_log(enforcer, dialer);
	struct buf text = {0};
	if (log)
		decide_take_zones(enforcer, log);
	if (access_log_describe_waiting(log, dialer->options.hostnqn, true, &text))
		enforcer_say("%s", buf_text(&text));
	buf_free(&text);

	bool ok = log && enforcer_read(enforcer, true, error);
	if (ok) {
		json_t *waiting = decide(enforcer, log);

		ok = apply_lists(enforcer, error);

		json_t *report = report_make(enforcer, log, waiting);
		show_remainder(enforcer, report);
		json_decref(report);
		json_decref(waiting);
	}
	json_decref(log);
	return ok;
}
