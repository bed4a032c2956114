#include "store/registry/agent_report.h"

#include "common/text_check.h"
#include "store/state/audit.h"

#define FIRST_FIELDS "target enforce subsystems waiting"
#define VERBS "allow restore rekey adopt revoke disconnect close open forget"
#define ACTION_PREFIX "agent."
#define SEPARATOR ", "
/* Of one record's list, so that one more name always fits. */
#define DETAIL_FULL 700
#define NAME_MAX_LEN 300

const struct json_word enforcement_words[] = {{"enforced", ENFORCEMENT_ENFORCED},
					      {"pending", ENFORCEMENT_PENDING},
					      {"unenforced", ENFORCEMENT_UNENFORCED},
					      {"drifted", ENFORCEMENT_DRIFTED},
					      {"open", ENFORCEMENT_OPEN},
					      {NULL, 0}};

static bool check_texts(const json_t *object, const char *first, const char *second,
			struct error *error)
{
	const char *unused;

	return json_require(object, first, error) && json_require(object, second, error) &&
	       json_get_string(object, first, &unused, error) &&
	       json_get_string(object, second, &unused, error);
}

static bool check_waiting(const json_t *waiting, struct error *error)
{
	json_t *sample = NULL, *pair;
	uint32_t hosts;
	size_t i;

	if (!json_expect_fields(waiting, "id reason hosts sample", error) ||
	    !check_texts(waiting, "id", "reason", error) ||
	    !json_require(waiting, "hosts", error) ||
	    !json_get_uint(waiting, "hosts", 1, UINT32_MAX, &hosts, error) ||
	    !json_get_array(waiting, "sample", &sample, error))
		return false;
	if (json_string_length(json_object_get(waiting, "id")) != REVOCATION_ID_SIZE - 1 ||
	    json_array_size(sample) > AGENT_SAMPLE_MAX)
		return FAIL(error, "the id or the sample has the wrong length");
	json_array_foreach (sample, i, pair)
		if (!json_expect_fields(pair, "host subsystem", error) ||
		    !check_texts(pair, "host", "subsystem", error))
			return false;
	return true;
}

static bool is_name(const json_t *value)
{
	return json_is_string(value) && json_string_length(value) <= NAME_MAX_LEN &&
	       text_is_clean(json_string_value(value));
}

static bool check_differences(const json_t *item, size_t host_count, struct error *error)
{
	json_t *places, *place;
	const char *word;
	size_t i;

	json_object_foreach (json_object_get(item, "differences"), word, places)
		json_array_foreach (places, i, place)
			if (!json_is_integer(place) ||
			    (size_t)json_integer_value(place) >= host_count)
				return FAIL_AT(error, "differences",
					       "a place is not among the hosts");
	return true;
}

static bool check_details(const json_t *report, struct error *error)
{
	json_t *hosts = NULL, *actions = NULL, *item;
	uint32_t omitted;
	bool close_open;
	size_t i;

	if (!json_get_array(report, "hosts", &hosts, error) ||
	    !json_get_array(report, "actions", &actions, error) ||
	    !json_get_bool(report, "close_open", &close_open, error) ||
	    !json_get_uint(report, "omitted", 0, UINT32_MAX, &omitted, error))
		return false;
	json_array_foreach (hosts, i, item)
		if (!is_name(item))
			return FAIL_AT(error, "hosts", "each must be a name");
	json_array_foreach (actions, i, item)
		if (i >= AGENT_ACTIONS_MAX || json_integer_value(json_array_get(item, 0)) <= 0 ||
		    !is_name(json_array_get(item, 1)) || !is_name(json_array_get(item, 2)) ||
		    !is_name(json_array_get(item, 3)) ||
		    !json_names_include(VERBS, json_string_value(json_array_get(item, 1))))
			return FAIL_AT(error, "actions",
				       "they are too many, or one has the wrong form");
	return true;
}

bool agent_report_check(const struct state *state, json_t *report, struct error *error)
{
	json_t *waiting = json_object_get(report, "waiting"), *item;
	size_t host_count = json_array_size(json_object_get(report, "hosts"));
	bool detailed = !state->old.agents_brief, enforce;
	const char *text;
	uint8_t word;

	if (!json_expect_fields(report,
				detailed ? FIRST_FIELDS " close_open hosts omitted actions acted"
					 : FIRST_FIELDS,
				error) ||
	    !check_texts(report, "target", "target", error) ||
	    !json_get_bool(report, "enforce", &enforce, error) || !check_details(report, error))
		return false;
	json_object_foreach (json_object_get(report, "subsystems"), text, item)
		if (!json_expect_fields(
			    item, detailed ? "state detail differences" : "state detail", error) ||
		    !check_texts(item, "state", "detail", error) ||
		    !json_get_word(item, "state", enforcement_words, &word, error) ||
		    !check_differences(item, host_count, error))
			return FAIL_IN_FIELD(error, "subsystems");
	return !waiting || check_waiting(waiting, error) || FAIL_IN_FIELD(error, "waiting");
}

enum enforcement agent_state_of(const json_t *item)
{
	uint8_t state = ENFORCEMENT_ENFORCED;
	struct error unused;

	if (item)
		json_get_word(item, "state", enforcement_words, &state, &unused);
	return state;
}

bool agent_report_action(const json_t *report, size_t place, struct agent_action *action)
{
	const json_t *item = json_array_get(json_object_get(report, "actions"), place);

	*action = (struct agent_action){(uint64_t)json_integer_value(json_array_get(item, 0)),
					json_string_value(json_array_get(item, 1)),
					json_string_value(json_array_get(item, 2)),
					json_string_value(json_array_get(item, 3))};
	return item;
}

static bool are_alike(const struct agent_action *a, const struct agent_action *b)
{
	return strcmp(a->verb, b->verb) == 0 && strcmp(a->subsystem, b->subsystem) == 0;
}

struct keyless {
	struct state *state;
	struct actor actor;
	json_t *known; /* by subsystem and host */
	size_t written;
};

static bool note_keyless(void *context, const char *subsystem, const char *host,
			 enum host_difference difference)
{
	struct keyless *it = context;
	struct buf key = {0};

	if (difference != DIFFERENCE_NEEDS_KEY)
		return true;
	buf_printf(&key, "%s %s", subsystem, host);
	if (it->state && !json_object_get(it->known, buf_text(&key))) {
		audit_write(it->state, it->actor, ACTION_PREFIX "refuse", subsystem, "%s", host);
		it->written++;
	}
	json_object_set_new_nocheck(it->known, buf_text(&key), json_true());
	buf_free(&key);
	return it->written < AGENT_ACTIONS_MAX;
}

/* The zoned hosts that it has begun to keep out for want of a key. */
static void audit_keyless(struct state *state, struct actor actor, const json_t *before,
			  const json_t *report)
{
	struct keyless it = {NULL, actor, json_object()};

	agent_report_each_difference(before, note_keyless, &it);
	it.state = state;
	agent_report_each_difference(report, note_keyless, &it);
	json_decref(it.known);
}

/* One record takes a run of hosts on one subsystem, so that a large change evicts few others. */
void agent_report_audit(struct state *state, struct actor actor, const json_t *before,
			const json_t *report)
{
	uint64_t covered = (uint64_t)json_integer_value(json_object_get(before, "acted"));
	struct buf name = {0}, detail = {0};
	struct agent_action action, next;

	for (size_t i = 0; agent_report_action(report, i, &action); i++) {
		if (action.serial <= covered)
			continue;
		buf_printf(&detail, "%s%s", detail.len ? SEPARATOR : "", action.object);
		if (agent_report_action(report, i + 1, &next) && next.serial > covered &&
		    are_alike(&action, &next) && detail.len < DETAIL_FULL)
			continue;
		buf_printf(&name, ACTION_PREFIX "%s", action.verb);
		audit_write(state, actor, buf_text(&name), action.subsystem, "%s",
			    buf_text(&detail));
		name.len = detail.len = 0;
	}
	audit_keyless(state, actor, before, report);
	buf_free(&name);
	buf_free(&detail);
}

bool agent_report_record_names(const char *action, const char *detail, const char *host)
{
	size_t len = strlen(host);

	if (strncmp(action, ACTION_PREFIX, strlen(ACTION_PREFIX)) != 0)
		return false;
	for (const char *at = detail, *end;; at = end + strlen(SEPARATOR)) {
		end = strstr(at, SEPARATOR);
		if ((end ? (size_t)(end - at) : strlen(at)) == len && strncmp(at, host, len) == 0)
			return true;
		if (!end)
			break;
	}
	return false;
}

void agent_report_each_difference(const json_t *report, agent_difference_visitor visit,
				  void *context)
{
	const json_t *hosts = json_object_get(report, "hosts");
	json_t *item, *place;
	const char *nqn;
	size_t i;

	json_object_foreach (json_object_get(report, "subsystems"), nqn, item)
		for (const struct json_word *it = difference_words; it->word; it++)
			json_array_foreach (
				json_object_get(json_object_get(item, "differences"), it->word), i,
				place)
				if (!visit(context, nqn,
					   json_string_value(json_array_get(
						   hosts, (size_t)json_integer_value(place))),
					   it->value))
					return;
}
