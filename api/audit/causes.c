#include "api/audit/causes.h"

/* The first rule that fits counts. What a rule leaves NULL fits anything. */
static const struct rule {
	const char *changes; /* of the path; or of the port, where there is no path */
	const char *steps;   /* of the port */
	const char *actions;
	const char *kind, *cause, *words;
} rules[] = {
	{"held", NULL, NULL, "refused", "held",
	 "the path is held until it is approved, since another registrant has its NQN or address"},
	{"lost", "held", NULL, "lost", "held", "the path is held until it is approved"},
	{"lost drained", "drained", NULL, "lost", "drained", "the port was drained"},
	{"gained undrained", "undrained", NULL, "gained", "undrained",
	 "the port's drain was ended"},
	{"lost", NULL, "nqn.replace", "lost", "replaced", "an NQN was replaced by another"},
	{"lost", NULL, "registrant.revoke", "lost", "held",
	 "its registrant's approval was taken back, so the path is held"},
	{"lost removed", NULL, "entry.purge", "lost", "purged",
	 "the port was purged: its array had been disconnected for purge_after_seconds"},
	{"lost removed", NULL,
	 "subsystem.pull subsystem.deregister subsystem.update subsystem.register", "lost",
	 "withdrawn", "the port was withdrawn by its array"},
	{"lost removed", "removed changed", NULL, "lost", "removed", "the port was removed"},
	{"lost", NULL, "settings.change", "lost", "settings",
	 "a change of the settings took the path"},
	{"lost", NULL, "credentials.set credentials.delete", "lost", "keys",
	 "a change of keys took the path"},
	{"lost", NULL, NULL, "lost", "unzoned", "it was unzoned"},
	{"gained released", "released", NULL, "gained", "approved", "the path was approved"},
	{"gained", NULL, "registrant.approve", "gained", "approved", "its registrant was approved"},
	{"gained added", "added changed", NULL, "gained", "registered", "the port was registered"},
	{"gained", NULL, "settings.change", "gained", "settings",
	 "a change of the settings gave the path"},
	{"gained", NULL, NULL, "gained", "zoned", "it was zoned"},
	{"ncc_set", NULL, NULL, "event", "ncc_set",
	 "the port's array is no longer connected to the CDC; the path stays"},
	{"ncc_cleared", NULL, NULL, "event", "ncc_cleared",
	 "the port's array is connected to the CDC again"},
	{"changed", NULL, NULL, "event", "port_changed",
	 "the port was registered with other details"},
	{"agent", NULL, "agent.revoke", "refused", "agent_revoked",
	 "it is refused by the agent: the target no longer allows it"},
	{"agent", NULL, "agent.refuse", "refused", "agent_needs_key",
	 "it is refused by the agent: the subsystem's hosts have keys, and the target has none for "
	 "it"},
	{"agent", NULL, "agent.disconnect", "disconnected", "agent_disconnected",
	 "the agent ended its connections to the target"},
	{"agent", NULL, "agent.allow agent.restore", "event", "agent_allowed",
	 "the agent allowed it on the target"},
};

static const char *text_in(const json_t *object, const char *name)
{
	const char *text = json_string_value(json_object_get(object, name));

	return text ? text : "";
}

static bool fits(const char *words, const char *word)
{
	return !words || (word[0] && json_names_include(words, word));
}

static const struct rule *rule_for(const char *change, const char *step, const char *action)
{
	for (const struct rule *it = rules; it < rules + ARRAY_LEN(rules); it++)
		if (fits(it->changes, change) && fits(it->steps, step) && fits(it->actions, action))
			return it;
	return NULL;
}

/* subject has the item's own fields. */
static void add_item(json_t *items, const json_t *record, json_t *subject, const char *change,
		     const char *step)
{
	const char *action = text_in(record, "action"), *target = text_in(record, "target"),
		   *comment = text_in(record, "comment");
	const struct rule *rule = rule_for(change, step, action);

	if (!rule)
		return;

	bool names_target = target[0] && strncmp(target, "nqn.", 4) != 0;
	json_t *item = json_pack(
		"{sO sn ss ss so sO sO sO}", "time", json_object_get(record, "time"), "node",
		"kind", rule->kind, "cause", rule->cause, "detail",
		json_sprintf("%s (%s%s%s by %s%s%s)", rule->words, action, names_target ? " " : "",
			     names_target ? target : "", text_in(record, "actor"),
			     comment[0] ? ": " : "", comment),
		"record", json_object_get(record, "id"), "actor", json_object_get(record, "actor"),
		"action", json_object_get(record, "action"));
	json_object_update(item, subject);
	json_object_del(item, "change");
	json_array_append_new(items, item);
}

static const char *key_of(struct buf *room, const json_t *port)
{
	room->len = 0;
	buf_printf(room, "%s %s %s", text_in(port, "subsystem"), text_in(port, "traddr"),
		   text_in(port, "trsvcid"));
	return buf_text(room);
}

/* An agent's record has a list of hosts, or of addresses. */
static void add_agents_word(json_t *items, const json_t *record, const char *host)
{
	bool addresses = strcmp(text_in(record, "action"), "agent.disconnect") == 0;
	char *list = mem_strdup(host ? host : text_in(record, "detail")), *rest = NULL;

	for (char *it = strtok_r(list, ", ", &rest); it; it = strtok_r(NULL, ", ", &rest)) {
		json_t *subject =
			json_pack("{so sO}", addresses && !host ? "ip" : "host", json_of_text(it),
				  "subsystem", json_object_get(record, "target"));

		add_item(items, record, subject, "agent", "");
		json_decref(subject);
	}
	free(list);
}

void causes_add_items(json_t *items, const json_t *record, const char *host)
{
	json_t *steps = json_object(), *told = json_object(), *it;
	struct buf key = {0};
	size_t i;

	json_array_foreach (json_object_get(record, "entries"), i, it)
		json_object_set(steps, key_of(&key, it), it);
	json_array_foreach (json_object_get(record, "paths"), i, it) {
		const json_t *entry = json_object_get(steps, key_of(&key, it));

		/* A port that has moved is there only with its new address. */
		add_item(items, record, it, text_in(it, "change"), text_in(entry, "change"));
		json_object_set_new(told, buf_text(&key), json_true());
	}
	json_array_foreach (json_object_get(record, "entries"), i, it) {
		const char *step = text_in(it, "change");

		if (!json_object_get(told, key_of(&key, it)) &&
		    (!host || json_names_include("ncc_set ncc_cleared changed", step)))
			add_item(items, record, it, step, step);
	}
	if (strncmp(text_in(record, "action"), "agent.", 6) == 0)
		add_agents_word(items, record, host);
	json_decref(steps);
	json_decref(told);
	buf_free(&key);
}
