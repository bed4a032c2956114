#include "cdcctl/agent/enforcer.h"

#include <stdarg.h>

#include "cdcctl/agent/keys.h"
#include "cdcctl/target/hold.h"
#include "common/clock.h"
#include "common/file.h"
#include "common/text.h"
#include "common/text_check.h"

#define STATE_DIR "/var/lib/cdcd-agent"
#define BOOT_ID_FILE "/proc/sys/kernel/random/boot_id"
/* A script's own step fails if the agent has taken it first. */
#define SETTLE_MS 2000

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
	buf_free(&line);
}

void enforcer_record(struct enforcer *enforcer, enum action action, const struct host_list *list,
		     const char *object)
{
	static const struct {
		const char *verb, *done, *planned;
	} words[] = {
		[ACTION_ALLOW] = {"allow", "allowed ", "would allow "},
		[ACTION_RESTORE] = {"restore", "put back ", "would put back "},
		[ACTION_REKEY] = {"rekey", "put back the keys of ", "would put back the keys of "},
		[ACTION_ADOPT] = {"adopt", "adopted ", "would adopt "},
		[ACTION_REVOKE] = {"revoke", "revoked ", "would revoke "},
		[ACTION_DISCONNECT] = {"disconnect", "ended the connections from ",
				       "would end the connections from "},
		[ACTION_CLOSE] = {"close", "turned allow_any_host off",
				  "would turn allow_any_host off"},
		[ACTION_OPEN] = {"open", "turned allow_any_host on",
				 "would turn allow_any_host on"},
	};

	enforcer_say("%s%s on %s",
		     enforcer->policy.dry_run ? words[action].planned : words[action].done, object,
		     NQN_OF(list));
	ledger_add_action(&enforcer->ledger, words[action].verb, NQN_OF(list), object);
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

	*policy = (struct policy){.enforce = invocation_option(invocation, "enforce"),
				  .dry_run = invocation_option(invocation, "dry-run"),
				  .adopt = invocation_option(invocation, "adopt"),
				  .exclusive = invocation_option(invocation, "exclusive"),
				  .close_open = invocation_option(invocation, "close-open"),
				  .revoke_max = 10};
	policy->adopt |= policy->exclusive;

	bool ok = read_number(invocation, "grace", &seconds, error) &&
		  read_number(invocation, "revoke-max", &policy->revoke_max, error);
	policy->grace_ms = seconds * 1000;
	return ok && (policy->enforce || !(policy->adopt || policy->close_open) ||
		      FAIL(error, "--adopt, --exclusive and --close-open need --enforce"));
}

/* No connection outlives a reboot. */
static void note_boot(struct enforcer *enforcer)
{
	json_t *agent = enforcer->ledger.maps[LEDGER_AGENT];
	const char *last = json_string_value(json_object_get(agent, "boot"));
	char boot[UUID_TEXT_SIZE];

	if (!file_read_word(BOOT_ID_FILE, boot, sizeof(boot), &(struct error){0}) ||
	    (last && strcmp(last, boot) == 0))
		return;
	json_object_set_new(agent, "boot", json_string(boot));
	LISTS_EACH (list, &enforcer->lists) {
		list->wanted.disconnect_at_ms = 0;
		HOSTS_EACH (host, list)
			if (host->wanted.access == ACCESS_DISCONNECTING)
				host->wanted.access = ACCESS_REVOKED;
	}
}

bool enforcer_open(struct enforcer *enforcer, const struct invocation *invocation,
		   enum ledger_use use, struct error *error)
{
	const char *dir = invocation_option(invocation, "state-dir");

	*enforcer = (struct enforcer){.restarted = true};
	if (!read_policy(&enforcer->policy, invocation, error) ||
	    !target_open(&enforcer->target, invocation, error) ||
	    !ledger_open(&enforcer->ledger, dir ? dir : STATE_DIR,
			 enforcer->policy.dry_run ? LEDGER_COPY : use, &enforcer->lists, error))
		return false;
	note_boot(enforcer);
	return true;
}

void enforcer_close(struct enforcer *enforcer)
{
	ledger_close(&enforcer->ledger);
	host_lists_free(&enforcer->lists);
	target_close(&enforcer->target);
}

const char *enforcer_cluster(const struct enforcer *enforcer)
{
	const char *nqn =
		json_string_value(json_object_get(enforcer->ledger.maps[LEDGER_AGENT], "cluster"));

	return nqn ? nqn : "";
}

static void note_ports(struct enforcer *enforcer)
{
	uint16_t last = 0;
	char text[8];

	INDEX_EACH (link, &enforcer->target.listeners) {
		const struct target_listener *listener = link->item;

		if (!listener->is_tcp || !listener->at.port || listener->at.port == last)
			continue;
		last = listener->at.port;
		snprintf(text, sizeof(text), "%u", last);
		json_object_set_new(enforcer->ledger.maps[LEDGER_PORTS], text, json_true());
	}
}

bool enforcer_look(struct enforcer *enforcer, bool *changed, struct error *error)
{
	bool ok = target_read_ports(&enforcer->target, changed, error);

	enforcer->restarted |= !ok || enforcer->target.incarnation != enforcer->incarnation;
	enforcer->incarnation = enforcer->target.incarnation;
	enforcer->watching |= !ok;
	note_ports(enforcer);
	return ok;
}

static bool has_port(const struct enforcer *enforcer, const struct host_list *list)
{
	return index_first(&enforcer->target.listeners, key_str(NQN_OF(list)));
}

static void note_port(const struct enforcer *enforcer, struct host_list *list)
{
	bool has = has_port(enforcer, list);

	list->had_port = has || (list->had_port && list->exists && enforcer->watching);
	list->unlinked = list->had_port && !has;
}

bool enforcer_read(struct enforcer *enforcer, bool all, struct error *error)
{
	uint64_t settled_ms = enforcer->watching ? clock_steady_ms() + SETTLE_MS : 0;

	all |= enforcer->restarted;
	if (!target_read_lists(&enforcer->target, &enforcer->lists, all, error))
		return false;
	LISTS_EACH (list, &enforcer->lists) {
		if (list->exists && (enforcer->restarted || !list->seen))
			list->settled_ms = settled_ms;
		list->seen = list->exists;
		note_port(enforcer, list);
		list->stale |= all;
		if (enforcer->policy.enforce && list->stale)
			keys_learn(enforcer, list);
	}
	enforcer->watching = true;
	enforcer->restarted = false;
	return true;
}

bool enforcer_is_settled(const struct enforcer *enforcer, const struct host_list *list)
{
	return clock_steady_ms() >= list->settled_ms ||
	       (enforcer->target.kind->ports_come_last && has_port(enforcer, list));
}

static uint16_t port_of(const char *text)
{
	return (uint16_t)strtoul(text, NULL, 10);
}

bool enforcer_hold(const struct enforcer *enforcer, struct error *error)
{
	const char *port;
	json_t *unused;

	json_object_foreach (enforcer->ledger.maps[LEDGER_PORTS], port, unused)
		if (!hold_port(port_of(port), error))
			return false;
	return true;
}

/* A new set. Without a ledger to say which are this target's, it has all that are held. */
static json_t *held_ports(const struct enforcer *enforcer)
{
	const json_t *own = enforcer->ledger.maps[LEDGER_PORTS];
	json_t *held = hold_list(), *unused;
	const char *port;
	void *next;

	json_object_foreach_safe (held, next, port, unused)
		if (json_object_size(own) && !json_object_get(own, port))
			json_object_del(held, port);
	return held;
}

bool enforcer_is_held(const struct enforcer *enforcer)
{
	json_t *ports = held_ports(enforcer);
	bool held = json_object_size(ports);

	json_decref(ports);
	return held;
}

bool enforcer_release(const struct enforcer *enforcer, struct error *error)
{
	json_t *ports = held_ports(enforcer), *unused;
	const char *port;
	bool ok = true;

	json_object_foreach (ports, port, unused)
		ok &= hold_release(port_of(port), error);
	json_decref(ports);
	return ok;
}
