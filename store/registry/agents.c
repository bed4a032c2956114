#include "store/registry/agents.h"

#include "common/text.h"
#include "store/state/audit.h"

#define ALL_REPORTS_MAX (32 * MIB)

static const char *waiting_id(const json_t *report)
{
	const char *id =
		json_string_value(json_object_get(json_object_get(report, "waiting"), "id"));

	return id ? id : "";
}

const json_t *agent_waiting(const struct agent *agent)
{
	return strcmp(waiting_id(agent->report), agent->approved) != 0
		       ? json_object_get(agent->report, "waiting")
		       : NULL;
}

struct agent *agents_find(const struct agents *agents, const char *nqn)
{
	return index_find(&agents->by_nqn, key_str(nqn));
}

struct agent *agents_of_entry(const struct agents *agents, const struct entry *entry)
{
	return entry->source == SOURCE_DDC && entry->record->subtype == SUBTYPE_NVME
		       ? agents_find(agents, entry_owner(entry))
		       : NULL;
}

bool agents_has_subsystem(const struct registry *registry, const struct agent *agent,
			  const char *nqn)
{
	INDEX_EACH_KEY (link, &registry->by_nqn[ENTRY_SUBSYSTEM], key_str(nqn)) {
		const struct entry *entry = link->item;

		if (entry->source == SOURCE_DDC &&
		    strcmp(entry_owner(entry), agent_nqn(agent)) == 0)
			return true;
	}
	return false;
}

static struct agent *create(struct agents *agents, const char *nqn, uint64_t since)
{
	struct agent *agent = mem_alloc(sizeof(*agent));

	agent->since = since;
	index_add(&agents->by_nqn, &agent->link, agent, key_str(nqn));
	return agent;
}

/* Takes report. */
static void set_report(struct agents *agents, struct agent *agent, json_t *report, size_t size)
{
	agents->report_bytes += size - agent->report_size;
	json_decref(agent->report);
	agent->report = report;
	agent->report_size = size;
}

static void destroy(struct agents *agents, struct agent *agent)
{
	set_report(agents, agent, NULL, 0);
	index_remove(&agents->by_nqn, &agent->link);
	free(agent);
}

static void save(struct agents *agents, const struct agent *agent)
{
	STATE_WRITE(agents->state,
		    "INSERT INTO agents VALUES (?1, ?2, ?3, ?4, ?5, '') ON CONFLICT DO UPDATE"
		    " SET confirmed = ?3, late = ?4, approved = ?5",
		    DB_TEXT(agent_nqn(agent)), DB_INT(agent->since), DB_INT(agent->confirmed),
		    DB_INT(agent->late), DB_TEXT(agent->approved));
}

void agents_mark_late(struct agents *agents, struct agent *agent, size_t paths)
{
	char who[sizeof(ACTOR_NVME_PREFIX) + NQN_SIZE];

	if (agent->late)
		return;
	agent->late = true;
	stpcpy(stpcpy(who, ACTOR_NVME_PREFIX), agent_nqn(agent));
	save(agents, agent);
	audit_write(agents->state, (struct actor){who, ""}, "agent.late", agent_nqn(agent),
		    "%zu new paths were given that it had not confirmed", paths);
}

static struct buf begin(enum command_type type, struct actor actor, const char *nqn)
{
	struct buf out = command_begin(type, actor);

	buf_str(&out, nqn);
	return out;
}

struct buf agents_report_command(struct actor actor, const char *nqn, uint64_t confirmed,
				 const json_t *report)
{
	struct buf out = begin(COMMAND_AGENT_REPORT, actor, nqn);

	buf_u64(&out, confirmed);
	json_write(&out, report);
	buf_u8(&out, 0);
	return out;
}

static bool admit(const struct agents *agents, const struct agent *known, size_t size,
		  json_t *report, struct outcome *outcome)
{
	if (!agent_report_check(agents->state, report, &outcome->error)) {
		outcome->code = OUTCOME_INVALID;
		return false;
	}
	if (!known && agents->by_nqn.len >= agents->state->settings.max_ddcs)
		return REFUSE(outcome, OUTCOME_FULL, "there are as many agents as max_ddcs allows");
	return agents->report_bytes - (known ? known->report_size : 0) + size <= ALL_REPORTS_MAX ||
	       REFUSE(outcome, OUTCOME_FULL, "there is no room for the report");
}

static void audit_report(struct agents *agents, struct actor actor, const struct agent *agent,
			 const json_t *report)
{
	const json_t *waiting = json_object_get(report, "waiting");
	bool enforce = json_is_true(json_object_get(report, "enforce"));

	if (!agent->report || enforce != agent_enforces(agent))
		audit_write(agents->state, actor, "agent.start", agent_nqn(agent), "it %s",
			    enforce ? "enforces" : "only registers");
	if (waiting && strcmp(waiting_id(report), waiting_id(agent->report)) != 0)
		audit_write(agents->state, actor, "agent.wait", agent_nqn(agent),
			    "revocation %s, of %lld hosts: %s", waiting_id(report),
			    json_integer_value(json_object_get(waiting, "hosts")),
			    json_string_value(json_object_get(waiting, "reason")));
	agent_report_audit(agents->state, actor, agent->report, report);
}

struct agent *agents_apply_report(struct agents *agents, struct command *command,
				  struct outcome *outcome)
{
	const char *nqn = reader_str(&command->body);
	uint64_t confirmed = reader_u64(&command->body);
	const char *text = reader_str(&command->body);
	struct agent *agent = agents_find(agents, nqn);
	json_t *report = json_loads(text, 0, NULL);

	if (!command_complete(command, outcome) ||
	    !admit(agents, agent, strlen(text), report, outcome)) {
		json_decref(report);
		return NULL;
	}
	if (!agent)
		agent = create(agents, nqn, state_next_revision(agents->state));
	audit_report(agents, command->actor, agent, report);
	confirmed = MIN_OF(confirmed, agents->state->counters.revision);
	agent->late &= confirmed <= agent->confirmed;
	agent->confirmed = MAX_OF(agent->confirmed, confirmed);
	/* The same hosts may be revoked again one day, and that needs a new word. */
	if (strcmp(waiting_id(report), agent->approved) != 0)
		agent->approved[0] = 0;
	save(agents, agent);
	if (!json_equal(report, agent->report))
		STATE_WRITE(agents->state, "UPDATE agents SET report = ? WHERE nqn = ?",
			    DB_TEXT(text), DB_TEXT(nqn));
	set_report(agents, agent, report, strlen(text));
	return agent;
}

static struct agent *find_or_refuse(struct agents *agents, const char *nqn, struct outcome *outcome)
{
	struct agent *agent = agents_find(agents, nqn);

	if (!agent)
		(void)REFUSE(outcome, OUTCOME_NOT_FOUND, "there is no agent %s", nqn);
	return agent;
}

struct buf agents_approve_command(struct actor actor, const char *nqn, const char *id)
{
	struct buf out = begin(COMMAND_AGENT_APPROVE, actor, nqn);

	buf_str(&out, id);
	return out;
}

struct agent *agents_apply_approve(struct agents *agents, struct command *command,
				   struct outcome *outcome)
{
	const char *nqn = reader_str(&command->body), *id = reader_str(&command->body);
	struct agent *agent =
		command_complete(command, outcome) ? find_or_refuse(agents, nqn, outcome) : NULL;

	if (!agent)
		return NULL;
	const char *waiting = waiting_id(agent->report);
	if (!waiting[0] || (id[0] && strcmp(id, waiting) != 0)) {
		(void)(waiting[0] ? REFUSE_AT(outcome, OUTCOME_STALE, "id",
					      "another revocation waits by now")
				  : REFUSE(outcome, OUTCOME_CONFLICT,
					   "no revocation of that agent waits"));
		return NULL;
	}
	text_copy(agent->approved, sizeof(agent->approved), waiting);
	save(agents, agent);
	audit_write(agents->state, command->actor, "agent.approve", nqn, "revocation %s", waiting);
	return agent;
}

struct buf agents_remove_command(struct actor actor, const char *nqn)
{
	return begin(COMMAND_AGENT_REMOVE, actor, nqn);
}

struct agent *agents_apply_remove(struct agents *agents, struct command *command,
				  struct outcome *outcome)
{
	const char *nqn = reader_str(&command->body);
	struct agent *agent =
		command_complete(command, outcome) ? find_or_refuse(agents, nqn, outcome) : NULL;

	if (agent)
		audit_write(agents->state, command->actor, "agent.remove", nqn, "%s", "");
	return agent;
}

void agents_forget(struct agents *agents, struct agent *agent)
{
	STATE_WRITE(agents->state, "DELETE FROM agents WHERE nqn = ?", DB_TEXT(agent_nqn(agent)));
	destroy(agents, agent);
}

void agents_load(struct agents *agents)
{
	sqlite3_stmt *rows =
		db_query(&agents->state->db, "SELECT * FROM agents ORDER BY since", NULL);

	while (db_next(rows)) {
		struct agent *agent = create(agents, db_text(rows, 0), db_int(rows, 1));
		const char *text = db_text(rows, 5);

		agent->confirmed = db_int(rows, 2);
		agent->late = db_int(rows, 3);
		text_copy(agent->approved, sizeof(agent->approved), db_text(rows, 4));
		set_report(agents, agent, json_loads(text, 0, NULL), strlen(text));
	}
}

void agents_free(struct agents *agents)
{
	INDEX_EACH (link, &agents->by_nqn)
		destroy(agents, link->item);
}
