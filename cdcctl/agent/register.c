/* cdcctl register: pushes what a target exports, once, and withdraws what it has dropped. */
#include "cdcctl/agent/access_log.h"
#include "cdcctl/agent/registration.h"
#include "cdcctl/base/print.h"

static void warn_of_waiting(struct nvme_client *client, const struct host_options *options)
{
	json_t *log = access_log_is_offered(client) ? access_log_read(client, NULL) : NULL;
	struct buf text = {0};

	if (access_log_describe_waiting(log, options->hostnqn, false, &text))
		fprintf(stderr, "cdcctl: warning: %s\n", buf_text(&text));
	buf_free(&text);
	json_decref(log);
}

/* What is new goes first, so that a subsystem that has moved is never without a path. */
static bool push(const struct target *target, const struct host_options *options, bool withdraw,
		 struct vec *stale, struct error *error)
{
	struct nvme_client client;

	nvme_client_open(&client, error);
	bool ok = nvme_client_connect(&client, options) &&
		  registration_find_stale(&client, target, stale) &&
		  registration_send(&client, withdraw ? TASK_DEREGISTER : TASK_REGISTER,
				    &target->exported) &&
		  registration_send(&client, TASK_DEREGISTER, stale);
	if (ok && !withdraw)
		warn_of_waiting(&client, options);
	nvme_client_close(&client);
	return ok;
}

static void report(const struct invocation *invocation, size_t exported, size_t stale,
		   bool withdraw)
{
	json_t *answer =
		json_pack("{so so}", "entries", json_of_u64(exported + (withdraw ? stale : 0)),
			  "stale", json_of_u64(stale));

	if (invocation_option(invocation, "json"))
		print_json(answer);
	else if (withdraw)
		print_line(stdout, "Entries withdrawn: {entries}", answer);
	else
		print_line(stdout,
			   stale ? "Entries registered: {entries}; withdrawn: {stale}"
				 : "Entries registered: {entries}",
			   answer);
	json_decref(answer);
}

bool register_run(struct invocation *invocation, struct error *error)
{
	const char *cdc = invocation->arguments[0];
	bool withdraw = invocation_option(invocation, "deregister"), changed = false;
	struct host_options options;
	struct vec stale = {0};
	struct target target;

	/* No default name: two targets with one name would withdraw each other's entries. */
	if (!nvme_client_read_options(&options, invocation, cdc, true, error) ||
	    !target_open(&target, invocation, error))
		return false;
	options.registers = true;

	/* A path that is no target's at all must not withdraw anything unasked. */
	bool ok =
		(target_read_ports(&target, &changed, error) || withdraw) &&
		(push(&target, &options, withdraw, &stale, error) || FAIL_IN(error, "%s: ", cdc)) &&
		(target.exported.len || stale.len ||
		 FAIL(error, "%s: no port exports a subsystem", target.path));
	if (ok)
		report(invocation, target.exported.len, stale.len, withdraw);
	target_close(&target);
	target_free_records(&stale);
	return ok;
}
